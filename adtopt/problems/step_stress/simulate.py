"""Simulate step-stress tests, and refit each."""

import numpy as np

from adtopt.problems.step_stress.exact import StepPlan, StepStressExact
from adtopt.theory import steps as theory


def simulate(
    exact: StepStressExact, plan: StepPlan, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, ...]:
    """The increments at a level are normal, so only their mean and their sum of squares are drawn."""
    process, used = exact.process, np.array(plan.inspections) > 0
    x = exact.stress.scale.standardise(plan.stress)[used]
    count = plan.units * np.array(plan.inspections)[used]
    noise, shape = process.variance * plan.interval, (size, len(x))
    expected = (process.drift_at_use + process.drift_slope * x) * plan.interval
    mean = rng.normal(expected, np.sqrt(noise / count), shape)
    scatter = noise * 2 * rng.gamma((count - 1) / 2, size=shape)

    drift, _, variance = theory.fit(x, np.full(len(x), plan.interval), count, mean, scatter)
    fitted = (drift > 0) & (variance > 1e-12 * process.variance)  # otherwise there is no life to estimate
    life, by_drift, by_sigma = exact.life(np.where(fitted, drift, np.nan), np.where(fitted, variance, np.nan))
    per_variance = np.linalg.inv(theory.information(x, count * plan.interval, count.sum(), 1.0))
    error = life * np.sqrt(variance * (by_drift**2 * per_variance[0, 0] + by_sigma**2 * per_variance[2, 2]))
    criteria = {"determinant": 1 / (np.linalg.det(per_variance) * variance**3)}
    criteria["trace"] = np.trace(per_variance) * variance
    return life, error, criteria.get(exact.goal.criterion, error**2)
