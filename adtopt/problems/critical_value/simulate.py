"""Simulate critical-value tests, and fit each as the model states it."""

import numpy as np

from adtopt.problems.critical_value.exact import CriticalValueExact, CrossingPlan
from adtopt.theory import censoring

_MOST_TIMES = 500_000  # drawn at once, which bounds the memory


def simulate(
    exact: CriticalValueExact, plan: CrossingPlan, rng: np.random.Generator, size: int, one_path: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A unit has a draw for each threshold or, if it follows `one_path`, the same for all of them."""
    crossings, (_, x, y) = exact.crossings, exact.standardised(plan)
    units_by_cell = np.repeat(plan.units, len(y))
    regressors, eta = (np.repeat(part, units_by_cell, axis=0) for part in crossings.cells(x, y))
    truth = np.append(crossings.coefficients[: regressors.shape[1]], crossings.sigma)
    if len(y) == 1:  # at the threshold of failure alone, γ is part of the intercept
        truth[0] += crossings.coefficients[2]
    h, found = crossings.gradient(len(y)), []
    units = np.split(np.arange(plan.total_units), np.cumsum(plan.units)[:-1])
    draws = np.concatenate([np.tile(count, len(y)) for count in units]) if one_path else np.arange(len(eta))
    for batch in np.array_split(np.arange(size), min(size, 1 + size * len(eta) // _MOST_TIMES)):
        z = rng.normal(size=(len(batch), draws.max() + 1))[:, draws]
        log_times = regressors @ truth[:-1] + crossings.sigma * np.minimum(z, eta)
        theta, covariance, _ = censoring.fit(regressors, log_times, z < eta, truth)
        found.append((theta @ h, np.sqrt(covariance @ h @ h)))
    estimates, errors = np.concatenate(found, axis=1)
    return estimates, errors
