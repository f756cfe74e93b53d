"""Whether a unit's increments are independent, as the plain processes assume.

Reading error makes neighbouring increments oppose each other. Differences between units make all of a unit's
increments lean the same way.
"""

import numpy as np
from scipy import special

from adtopt.pilot.data.observed_paths import ObservedPaths

READING_ERROR, UNIT_EFFECTS = "reading error", "differences between units"  # as warnings name them
LEVEL = 0.005  # of each test; a sound pilot is doubted about once in a hundred


def _dependence(residuals: np.ndarray, signal: np.ndarray, first: np.ndarray, conditions: int) -> list[str]:
    """What is there, in words. `first` marks each unit's first increment.

    The residuals have about unit variance, and `signal` is each increment's mean over its standard deviation.
    """
    found = {READING_ERROR: _neighbours_oppose(residuals, first)}
    found[UNIT_EFFECTS] = units_differ(residuals, signal, first, conditions)
    return [what for what, is_there in found.items() if is_there]


def _neighbours_oppose(residuals: np.ndarray, first: np.ndarray) -> bool:
    products = (residuals[1:] * residuals[:-1])[~first[1:]]
    # Dividing by the products' own size keeps the level of the test for skewed increments too.
    return bool(products.any() and special.ndtr(products.sum() / np.sqrt(products @ products)) < LEVEL)


def units_differ(residuals: np.ndarray, signal: np.ndarray, first: np.ndarray, conditions: int) -> bool:
    """An F test of a rate for each unit, against one for each condition."""
    unit = np.cumsum(first) - 1
    units = int(unit[-1]) + 1
    between = float((np.bincount(unit, signal * residuals) ** 2 / np.bincount(unit, signal**2)).sum())
    within = residuals @ residuals - between
    of_units = units - conditions
    of_rest = (len(residuals) - units) * of_units / units
    if not min(of_units, of_rest, within) > 0:
        return False
    return bool(special.fdtrc(of_units, of_rest, between / of_units / (within / of_rest)) < LEVEL)


def among_like_units(
    paths: ObservedPaths, steps: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> list[str]:
    """The same from increments, with a model's means and standard deviations.

    Residuals are taken from the mean of units that are read alike, so that a poor mean does not count.
    """
    group, counts = paths.group, np.bincount(paths.group)
    centres = np.where(counts[group] > 1, (np.bincount(group, steps) / counts)[group], means)
    conditions = 1 if paths.stepped else len(np.unique(paths.stress))
    return _dependence((steps - centres) / spreads, means / spreads, paths.first, conditions)


def left_out(found: list[str], cure: str) -> list[str]:
    if not found:
        return []
    return [
        f"The data show {' and '.join(found)}, which this model leaves out. Its standard errors are then too "
        f"small, and its plans may be poor. {cure}"
    ]
