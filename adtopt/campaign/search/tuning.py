"""The tuning of the search for a schedule. It was chosen on the labs of benchmarks/campaigns.py."""

from adtopt.search.common.tree import PseudoCosts

# Sharing out the time.
GRACE = 0.55  # seconds that the first schedule and the first bound may take, whatever the time limit
DISPATCH_TIME, BOUND_TIME, DIVE_TIME = 0.3, 0.8, 0.6  # shares of the time that is left
ROUGH_BOUND = 0.03  # the tolerance of a master that is only to give the price of money
PATIENCE = 4  # improvements in a row that fail, for each test, before the search counts as stalled
PRUNING_SHARE = 0.95  # of the gap: a bound this close to the incumbent ends the search
WIDE_GAP = 0.03  # from here on, ruin and recreate is tried before a partial dive

# First schedules.
FULLNESS = (0.7, 0.3)  # the shares of the chambers' time that a first schedule tries to use
FINE = 0.7  # about the loss of the best plans, over that of the sampled ones
SECONDS_A_TEST = 0.004  # about what a sample and a first schedule take for each test
ANY_PLAN = 0.05  # the tolerance of a search for one
LOG_PRICE_RANGE, BISECTIONS = 60.0, 14  # of the search for first prices
FIRST_PLACES = 3  # that a run tries before all the others
DISPATCH_ATTEMPTS = 12  # each takes the test that found no room sooner

# The bound, and improvements.
FEWEST_PERIODS, PERIODS = 20, 150  # of the master; more give better schedules, and slower rounds
MISSING = 1e3  # times a typical test's value: the master's first price for leaving out one that must be run
FIRST_SHARE, BOUND_SHARE = 0.4, 0.15  # of the gap, to which a bound is taken at first, and in the end
FIRST_BOUND = 0.004, 0.02  # the range of the first tolerance that gives prices for good schedules
BUSY = 1.2  # times the makespan so far: how far the periods reach for an analyst's objective over times
GLANCE, GLANCE_TIME = 0.03, 0.6  # the tolerance of a first bound, and the share of its time for prices
FULL_GLANCE = 15  # times the time to the first schedules: with less than this, the glance is hurried
HURRIED_GLANCE_TIME = 0.2  # and has this share for prices
MENU_TIME, BOUND_AFTER_A_GLANCE = 0.2, 2.0  # times a glance's time: what menus and a close bound need
PRICING_TIME = 0.8  # the share of its time in which a bound looks for better prices
NO_ROOM = 1e-5  # tests left out, beyond which a bound proves that there is no schedule
RECREATIONS = 12  # in a round of quick repairs, or one for each test
FEWEST_FREED, MOST_FREED = 4, 16  # tests that one improvement plans anew

# Ruin.
MOST_DISPLACED = 5  # tests that one ruin takes out beside the first
EVEN_CHANCE = 0.03  # of a typical test's value: added to each test's regret, so that any may be drawn
WISHED = 0.05  # the weight from which a column of the master is a wish
WISH_SHARE, STAY_SHARE = 0.5, 0.3  # of the ruins, which clear a wish, and the surroundings of the test itself
REACH = 0.15  # of a run's length: how far beyond it other runs count as near
RIVALS_AT_USE = 0.2  # the share of the tests that one run at use stress competes with
STRANGERS = 0.1  # the odds of drawing a test that is not near

# Menus.
RESIZED = 100  # the best plans of so many patterns and loads are tried with other units
SIZE_RATIO = 1.2  # units this close count as one size
VARIED_PLANS, BEST_PLANS = 1500, 50  # the best of each size, and the best of all
MOST_STARTS, MOST_SLOTS, MOST_CELLS = 400, 12_000, 2000  # of a place, of a test, and of the grid
PLANS_PLACED = 4  # in one booking, at most
AS_ESTIMATED = 0.02  # a plan that scores within this share of its estimate is taken at once
SMALLER = 0.9  # a plan that was hard to place stands for those with at least this share of its units

# Annealing. Heat and noise are shares of a typical test's value.
FIRST_COOLING_STEPS, MOST_COOLING_STEPS, COOLING_GROWTH = 10, 640, 4  # steps for each test, and their ratio
FEWEST_STEPS, STEPS_A_PAIR = 300, 20  # in all, and the most for each pair of tests
STEPS_BESIDE = 60  # for each test, on another core while the bound is taken
LAST_WORD_ON_PLANS = 0.1  # the share of the time limit that is kept for the model in a fixed order
SPARE_STEPS = 1.2  # times those that the last cooling has time for
FIRST_HEAT, LAST_HEAT = 0.007, 0.003  # the first is times the root of the steps for each test
NOISE = 0.02  # the most that is added to the price of a slot
CARE = 0.85, 1.3  # the range of the weight of the lab's prices
LAST_CARE = 0.01, 1.2  # and that for the last test of a step
SHUFFLED = 0.3  # the share of the steps in which the unlucky test need not come first
MONEY_JITTER = 0.15  # the spread of ln price
LEAST_PRICE = 0.01  # of all the money, beside the objective
STIFFNESS = 1.0  # times the root of the tests: by what share money's price rises with the share overspent
FIRST_STIFFNESS = 0.1  # of the last
DRIFT = 2.0  # the most that ln price can move in a cooling

# Retiming. It was chosen on the two labs in benchmarks/labs.
FIRST_STEPS, MOST_STEPS = 8, 120  # for each test, in the first cooling and in the longest; they double
STEPS_WITH_PLANS = 16  # the most, where plans are to be chosen too
FIRST_COOLING, BOUND_BESIDE = 0.15, 0.2  # shares of the time left: for that, and then for the bound
COOLING_TIME = 0.7  # and for each later one
HEAT = 0.6  # of what is at stake for each test: the mean worsening that a cooling at first accepts
REST_FALL = 0.3  # of the same: what one step is hoped to gain in the rest of an analyst's objective
MOST_RUINED = 8  # tests that one step books again
UNLUCKY_SHARE = 0.7  # of the steps, which look for a better place for a test that is charged
UNLUCKY_FIRST = 0.5  # of those steps, in which that test is booked first
URGENT_FIRST = 0.75  # of all steps, in which tests with dear days tend to be booked first
DISORDER = 0.7  # the spread of ln urgency
NEARNESS = 3.0  # the distance of a run that is a length away
START_WEIGHT = 0.2  # of the time between two starts, beside that between the runs
ELSEWHERE = 0.0, 1.0, 3.0  # the distance of another work centre is one of these
BLUR = 0.5  # the mean of a random distance
THRIFT = 0.6  # of the mean rate of lateness: the most that a chamber's idle time is priced at
DELAYED_SHARE = 0.15  # of the tests, which start no sooner than a random time that keeps them on time
SOFT_TIME = 0.5  # the share of the time left for retiming under soft deadlines, while there is no schedule
CURE_SECONDS = 2  # for the same, to say how much more time an impossible campaign needs

# The model over listed placements. It was chosen on labs like those two, with seeds below 10.
REMEMBERED = 2000  # schedules that retiming has passed through
SPARE_PLACEMENTS = 120.0  # that the first model has, beside those of the best schedule
MORE_PLACEMENTS, FEWER_PLACEMENTS = 1.4, 0.75
LISTED_TIME, LISTED_SECONDS = 0.5, 1.0  # of the time of the cooling before it, or at least so many seconds
LAST_WORD = 0.05  # the share of the time limit, at its end, that only this model gets

# Replanning.
RIVALS = 12  # tests that are each tried as the one to make room for a broken one
OTHER_CHAMBER = 0.01  # how much a rival's time counts in a chamber that the broken test cannot use
REPAIR_TIME, CALMING_TIME = 0.2, 0.1  # shares of the time limit
SHIFT_SHARE = 1e-5  # of the price of a move, for each day that it spans
TRIES_TO_GO_BACK = 4  # for each test that has moved

# Bisection, for a worst loss or a makespan.
PENALTY = 30  # a typical one, beside the 2 that a typical test's money and time count for
FINEST_LEVEL, LEVEL_SHARE = 1e-4, 0.3  # the bisection ends at this share of the gap, or of the objective
ROOM_TOLERANCE = 0.01  # of a master that only looks for room, for each test
STEP_DOWN = 2  # the ratio of two caps, until one is too low
MOST_CAPS = 80

# Cases. They were chosen on variants of the working lab, with seeds below 100.
CASES_FROM, FEW_PLANS = 0.025, 300  # the whole model is quicker below this gap, or so many plans in the pools
CASE_RUNS = 20  # in chambers; with more, each division closes too small a part of the gap
LAB_DIVISIONS = 40  # after so many, the whole model takes over
CASE_SEEDS = 25  # columns of each test that a case takes from its parent
CASE_SHARE = 0.001  # the finest tolerance of its bound
CASE_LOOSENESS, WIDEST_CASE = 0.15, 0.3  # else that is this share of its gap, which counts up to so much
COOLING_REST = 3  # times a cooling's time: how long the cases may keep the next one waiting
LEAVING_OUT_WEIGHT = 10  # whether a test is run is settled first
LEAST_STAKE, DISTANCE_WEIGHT = 0.02, 0.1  # what a run counts for, and its distances, where nothing is priced
NEARLY_WHOLE = 0.02  # of a case's gap: it is dived in if no division is worth more

# An analyst's rules.
PSEUDO_COSTS = PseudoCosts(prior_gain=0.005, prior_distance=0.1, largest_gain=0.1)
CASE_GAIN = 0.05  # of the gap that is left: a case that raises its bound by less has failed
CASE_PATIENCE = 8  # failures in a row, after which the whole model goes first
CHAMBER_REST = 2  # times the time so far: how long the cases wait, if they differ only in chambers
CASE_TIME = 0.5  # the most that one case may take of the time that is left
HIDDEN_ROUNDS, HIDDEN_TIME = 15, 0.4  # for other blocks' plans, and for tangents; a share of the time left
VARIATIONS = 2  # further plans of each other block, at prices near the last

# Dives.
DIVE_BATCH = 0.15  # the share of the open tests that one step books
FIRST_ROUNDS, DIVE_ROUNDS = 12, 4  # of column generation, at the start and after each step
STEEP = 0.06  # a step is tried again if each test in it adds more than this share of a typical one's value
STEP_TRIES = 6
STEP_TIME = 0.15  # the most that one step may take of the time that is left
SEEDS = 8  # columns of each test that the next master starts with
DIVE_TOLERANCE = 1e-3  # of a typical test's value
JITTER = 0.1  # on the weights of columns, so that no two dives are alike
PLANS_TRIED = 10  # where the master's column cannot be booked as it is
GENEROSITY = 1.1  # without a new master, a test may spend this multiple of its share of the money

# The model in a fixed order.
FIXED_TIME, FIXED_GAP = 0.4, 0.2  # shares of the time that is left, and of the gap
FIXED_SECONDS, FIXED_SECONDS_EACH = 2.0, 0.1  # for one solve, or for each of its tests if that is more
BRIEF_NODES = 100  # in place of those seconds, where the search must be repeatable
SECONDS_TO_BUILD = 4e-4  # for a plan, a window or a pair of runs; no time limit can interrupt that
SMALL_MODEL = 16  # runs; up to these, branching finds schedules sooner than the solver's heuristics do
REST = 5  # after this many times the length of a solve, another is due
FIXED_STEPS = 8  # a day, of its grid for timed readings
CORE = 14  # plans of each test that it branches on
PLANS_A_TEST = 60  # about what it takes to shortlist a test's plans, and to build its block
LENGTHS, EACH = 7, 4  # plans of the nearest lengths, and of each length; more fit better, and more slowly
FEW_TESTS, MORE = 8, 3  # up to so many tests, each has this many times as many of each length

# The whole model.
FEW_RUNS, MOST_RUNS = 12, 40  # in chambers; the whole model is quick with few, and hopeless past the most
MOST_PLANS, MOST_SIZE = 30_000, 300_000  # of a model; the size counts windows of start
FINE_GRID = 20_000  # the most sittings and starts on the finest grid
WINDOW = 2  # its size in a model, beside that of a plan
PRICED_GAP, EXACT_GAP, ANY_SCHEDULE_GAP = 0.1, 0.9, 0.99  # the first two are shares of the gap
SOME_PLANS, GROWTH = 400, 3  # the first stage has at least so many, and each has this many times the last
STAGES = 6  # each reaches twice as far above the bound as the last
PRICINGS, SAME_PRICE = 2, 0.02  # solves with the budget priced, unless its price has moved by less than this
