"""The tuning of the catalogues, which find each test's plans for a campaign."""

# Tests that are read at equal intervals.
SAMPLED_STEPS, SAMPLED_INSPECTIONS, SAMPLED_TOTALS = 6, 6, 6
LENGTH_RATIO = 1.02  # lengths this close have one plan in the pool, until a bound asks for more
BREADTH, ROUGHNESS = 0.5, 0.074  # the pool gets plans up to this share above the best score, each this close
NEAR_SHAPES = 16
RESIZING = 0.4, 0.55, 0.7, 0.85, 1, 1.2, 1.5  # factors on the units of a level
NEW_PLANS = 60  # that one search for a bound adds to the pool
MOST_BOXES = 400_000  # open at once, or found

# Custom tests.
DRAWN, CHILDREN, GENERATIONS = 400, 600, 15  # of the random search
POOLED = 400  # the most plans that one search adds
PRICED_UNITS = 60  # beyond these, a group's units count as free of the lab's prices
