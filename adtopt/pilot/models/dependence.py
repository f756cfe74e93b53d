"""Whether a unit's increments are independent, as the plain processes assume.

Reading error makes neighbouring increments oppose each other. Differences between units make all of a unit's
increments lean the same way.
"""

import numpy as np
from scipy import special

LEVEL = 0.005  # of each test; a sound pilot is doubted about once in a hundred


def dependence(residuals: np.ndarray, signal: np.ndarray, first: np.ndarray, conditions: int) -> list[str]:
    """What is there, in words. `first` marks each unit's first increment.

    The residuals have about unit variance, and `signal` is each increment's mean over its standard deviation.
    """
    unit = np.cumsum(first) - 1
    units, found = int(unit[-1]) + 1, []
    products = (residuals[1:] * residuals[:-1])[~first[1:]]
    # Dividing by the products' own size keeps the level of the test for skewed increments too.
    if products.any() and special.ndtr(products.sum() / np.sqrt(products @ products)) < LEVEL:
        found.append("reading error")

    between = float((np.bincount(unit, signal * residuals) ** 2 / np.bincount(unit, signal**2)).sum())
    within, of_units = residuals @ residuals - between, units - conditions
    of_rest = (len(residuals) - units) * of_units / units
    is_testable = min(of_units, of_rest, within) > 0
    if is_testable and special.fdtrc(of_units, of_rest, between / of_units / (within / of_rest)) < LEVEL:
        found.append("differences between units")
    return found
