"""A Wiener process with drift α + β·x under stepped stress (Hu, Lee and Tang 2015)."""

import numpy as np

from adtopt.theory.numbers import Real


def information(x: Real, exposure: Real, readings: Real, variance: Real) -> np.ndarray:
    """Equation (12), in (α, β, σ). `exposure` is the time at each stress, summed over units."""
    moments = [np.sum(exposure * np.asarray(x) ** power) for power in range(3)]
    matrix = np.array([[moments[0], moments[1], 0], [moments[1], moments[2], 0], [0, 0, 2 * readings]])
    return matrix / np.asarray(variance)[..., None, None]


def fit(
    x: np.ndarray, interval: np.ndarray, count: np.ndarray, mean: np.ndarray, scatter: Real
) -> tuple[Real, ...]:
    """Equations (9) to (11): α, β and σ², for uneven intervals too.

    Each group has `count` increments with this `mean` and sum of squares about it, along the last axis.
    """
    exposure = count * interval
    centre = exposure @ x / exposure.sum()
    slope = mean @ (count * (x - centre)) / (exposure @ (x - centre) ** 2)
    drift = mean @ count / exposure.sum() - slope * centre
    residual = mean - (np.asarray(drift)[..., None] + np.asarray(slope)[..., None] * x) * interval
    return drift, slope, ((scatter + count * residual**2) / interval).sum(-1) / count.sum()
