"""Simulate both the standard and the accelerated test, and match them anew."""

import numpy as np

from adtopt.problems.acceptance.exact import AcceptancePlan, reading_times
from adtopt.problems.acceptance.instance import AcceptanceInstance, Drift
from adtopt.theory import acceptance as theory


def simulate(
    instance: AcceptanceInstance, plan: AcceptancePlan, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    standard = instance.standard
    slow, slow_covariance = _refit(standard, standard.readings, standard.units, rng, size)
    fast, fast_covariance = _refit(instance.accelerated, reading_times(plan), plan.units, rng, size)
    with np.errstate(all="ignore"):
        time, by_slow, by_fast = theory.matching_time(slow, fast, standard.end)
        variance = np.einsum("ri,rij,rj->r", by_slow, slow_covariance, by_slow)
        variance += np.einsum("ri,rij,rj->r", by_fast, fast_covariance, by_fast)
        return time, np.sqrt(variance)


def _refit(
    drift: Drift, times: np.ndarray, units: int, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and their covariance, from the mean and the sum of squares of each increment."""
    starts, shape = np.append(0, times[:-1]), (size, len(times))
    length, _ = theory.stretch(starts, times, drift.time_power)
    noise = drift.volatility**2 * length
    mean = rng.normal(-drift.rate * length, np.sqrt(noise / units), shape)
    scatter = noise * 2 * rng.gamma((units - 1) / 2, size=shape)
    counts = np.full(len(times), units)
    estimates, covariance, _ = theory.fit(starts, times, counts, mean, scatter, drift.time_power)
    return estimates, covariance
