"""A life test with a model of your own: exponential lives under two stresses, watched until time 30.

The planning values are those of the ALTopt example (Seo and Pan 2015), whose plan has a loss of 7.49356.
"""

import numpy as np

import adtopt


class ExponentialLives:
    """ln hazard = β·(1, x₁, x₂, x₁x₂). The highest stress has x = 0, so each stress here is 1 − x."""

    parameters = {"intercept": 0, "first": -4.086, "second": -1.476, "interaction": 0.01}

    def terms(self, stress):
        x1, x2 = 1 - np.array(stress)
        return np.array([1, x1, x2, x1 * x2])

    def information(self, stress, times):
        terms = self.terms(stress)
        hazard = np.exp(terms @ list(self.parameters.values()))
        return -np.expm1(-hazard * times[-1]) * np.outer(terms, terms)  # the chance of a failure

    def gradient(self):
        return -self.terms([1 - 1.758337, 1 - 3.159172])


problem = adtopt.Custom(
    experiment=ExponentialLives(),
    stresses=[
        {"relation": "linear", "use": 1 - 1.758337, "max": 1, "levels": np.linspace(0, 1, 101)},
        {"relation": "linear", "use": 1 - 3.159172, "max": 1, "levels": np.linspace(0, 1, 5)},
    ],
    test={"readouts": [30], "max_units": 100, "min_units_per_group": 1, "max_conditions": 100},
)
result = adtopt.solve(problem, gap=1e-4)
print(result)
