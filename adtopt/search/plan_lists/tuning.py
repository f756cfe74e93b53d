"""The tuning of the search among listed plans. It was chosen on the job shops of benchmarks/job_shops.py."""

TIME_SHARE = 0.8  # the most that it takes of the time, before the engine that can prove the optimum

# Pricing.
MOST_ROUNDS = 40
SMOOTHING = 0.4  # the weight of the last prices beside the LP's own (Wentges 1997)
ROUGHEST, FINEST = 0.02, 0.001  # gaps of a part on its own
PART_TIME, PART_SECONDS = 0.25, 0.5  # the most that a round takes of the time left, or so long for each part
PRICING_TIME = 0.5  # and that all the rounds may
SPREAD = 0.35  # of the logarithm of each dual, at the prices that only vary the lists

# MILPs.
FIRST_GAP, MILP_SHARE = 0.02, 1 / 4  # the gap for a first plan, and then the share of the one asked for
FAR_BEHIND = 0.2  # an incumbent this far above the LP is replaced between two rounds of pricing
MILP_NODES = 400
MILP_TIME, MILP_SECONDS = 0.1, 1.0  # of the time that is left, or so many seconds if that is more

# Improving.
MOST_FREED = 3  # parts whose integers one MILP frees
AFFINITY = 0.4  # an integer is freed with the parts that this share of its rows have
VARIATIONS = 2  # sets of prices that vary the lists in each round
PATIENCE = 4  # rounds in a row that find nothing
