"""The tuning of branch and price. It was chosen on the models of tests/coupled.py."""

from adtopt.search.common.tree import PseudoCosts

MOST_INTEGERS = 60  # of the model's own, that no pool takes on; with more, a MILP solver's methods are needed

# Column generation.
FIRST_COLUMNS = 8  # of each pool, beside those that the last LP chose
NEW_COLUMNS = 6  # from each pool in a round
CUT_ROUNDS = 3  # once no column is missing

# Splitting leaves.
ROUGH_ERROR = 0.1  # leaves that hide less are split only once the integers are whole
ERROR_STEP = 1 / 4  # of the most that a chosen leaf hides; less is left until the prices settle
FIRST_BATCH, BATCH_GROWTH, LARGEST_BATCH = 60, 1.3, 4000  # leaves of one pool that are split between two LPs
LOOKAHEAD = 100  # leaves split beyond those that the prices ask for; wasted work against fewer LPs
MANY_TIES = 60  # leaves of equal cost, which are then not all split

# Branching.
PSEUDO_COSTS = PseudoCosts(prior_gain=1e-4, prior_distance=0.01, largest_gain=0.05)
EQUATION_WEIGHT = 100  # a form that is held from both sides is divided first, since that reaches other pools
FIRST_STEP, STEP_SHRINK = 0.04, 4  # above the bound, as a share of it, at which the objective is divided
PLUNGE = 0.5  # of the way from the best bound to the cutoff: a child up to there goes next
DEEPEST_PLUNGE = 0.02  # and it is never further than this share of that bound

# Rounding.
FIRST_EARLY_ROUNDING = 5  # LPs with open leaves; each later one waits twice as long
LAST_CALL = 0.4  # once the time left is this share of that spent, there is one more such rounding
FIRST_ROUNDING = 40  # branches between the first two roundings of closed leaves; that doubles too
ROUNDED_LEAVES = 16  # of each pool, in the MILP; more give a better plan, and a slower MILP
SHORTLIST = 3000  # the cheapest leaves, among which they are sought
DEARER = (1.5, 4, 100)  # factors on one price at a time; what is cheapest then joins them, and leaves room
MILP_NODES = 300
MILP_SHARE = 1 / 4  # of the gap
