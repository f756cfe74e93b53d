"""The tuning of a campaign's column generation. It was chosen on the labs of benchmarks/campaigns.py."""

# Rounds of pricing.
SMOOTHING = 0.6  # the weight of the best prices so far, beside the master's own (Wentges 1997)
MOST_ROUNDS = 400
SEARCHES = 12  # of the catalogues, for one bound
FIRST_LOOSENESS, PROVING_LOOSENESS = 0.08, 0.02  # tolerances while the pools still change
LOOSENESS_STEP = 8  # each tolerance is so many times less than the last
MOVED = 1.25  # once the price of money has changed by this factor, the pools need other plans

# The master.
CUT_ROUNDS = 4  # in one solve; the next one goes on from there
FAR_DEADLINE = 20  # times the median of the deadlines
STATION_DAYS = 800  # the most for which it rations the time of stations

# Pricing a pool of plans.
COLUMNS_EACH, LOOKED_AT = 3, 12  # for each test in a round, from among its best plans
SHORT_ENOUGH, NEAR = 100, 1.08  # a larger pool is priced by its best plans at money's price ÷ and × this
FAVOURITES, PATTERNS = 100, 16  # the best plans, and the best of so many patterns, stand in for a long list
STALE, DRIFT = 8, 1.03  # until so many rounds have passed, or they score this multiple of the rest
REPAIRS = 3  # for each test in a round

# An analyst's rules.
ASSIGNMENTS = 10  # tries to give a schedule's runs their chambers, where the rules name some of a work centre
