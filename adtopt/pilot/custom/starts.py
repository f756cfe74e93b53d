"""The units in which a custom fit is made, and the points from which it starts."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.pilot.custom.prepared import Pilot
from adtopt.theory.experiments.paths import (
    ACCELERATIONS,
    LOG_RATE,
    POWER,
    START,
    VARIANCES,
    VOLATILITY,
    Paths,
)
from adtopt.theory.experiments.wiener import WienerPaths

POWER_GRID = (0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.5)
MEAN_STARTS = 2  # the powers of the grid that fit best


@dataclass(frozen=True)
class Units:
    """With these taken out of values, times and stresses, the parameters hardly depend on each other."""

    origin: float
    size: float
    duration: float
    centre: np.ndarray

    @classmethod
    def of(cls, pilot: Pilot) -> "Units":
        aged = pilot.readings.time > 0
        duration = float(np.median(pilot.readings.time[aged]))
        return cls(float(pilot.y.mean()), float(pilot.y.std()) or 1.0, duration, pilot.s[aged].mean(axis=0))

    def applied_to(self, pilot: Pilot) -> Pilot:
        return pilot.rescaled(self.origin, self.size, self.duration, self.centre)

    def restored(self, theta: np.ndarray, index: float) -> tuple[np.ndarray, np.ndarray]:
        """Parameters in the pilot's own units, and their derivatives by the scaled ones."""
        log_time, factors = math.log(self.duration), np.ones(len(theta))
        of_volatility = self.size ** (2 - 2 * index) * self.duration ** (theta[POWER] * (2 * index - 1))
        factors[START], factors[VARIANCES] = self.size, (self.size**2, 1, of_volatility, self.size**2)
        restored, jacobian = theta * factors, np.diag(factors)
        restored[START] += self.origin
        of_stress = theta[ACCELERATIONS] @ self.centre
        restored[LOG_RATE] += math.log(self.size) - theta[POWER] * log_time - of_stress
        jacobian[LOG_RATE, POWER], jacobian[LOG_RATE, ACCELERATIONS] = -log_time, -self.centre
        jacobian[VOLATILITY, POWER] = restored[VOLATILITY] * (2 * index - 1) * log_time
        return restored, jacobian


def mean_starts(pilot: Pilot, power: float | None) -> list[np.ndarray]:
    """Parameters with no noise, whose mean paths fit the readings best by least squares."""
    found = [_least_squares(pilot, trial) for trial in (POWER_GRID if power is None else (power,))]
    return sorted(found, key=lambda theta: float(np.sum(_residuals(pilot, theta) ** 2)))[:MEAN_STARTS]


def _least_squares(pilot: Pilot, power: float) -> np.ndarray:
    """A start and a rate for each condition, and then a plane through the logarithms of the rates."""
    clock, y, condition = pilot.readings.time**power, pilot.y, np.maximum(pilot.condition, 0)
    clocks, squares, products = (np.bincount(condition, weights) for weights in (clock, clock**2, clock * y))
    start, freedom = pilot.start, len(y) - np.sum(clocks**2 / squares)
    if start is None:  # with one time at each condition the data cannot say, so it lies just before them all
        before = pilot.sign * ((pilot.sign * y).min() - 0.5)
        start = (y.sum() - np.sum(clocks * products / squares)) / freedom if freedom > 1e-6 else before
    rates = pilot.sign * (products - start * clocks) / squares
    rates = np.maximum(rates, 0.02 * np.abs(rates).max() + 1e-12)
    design = np.column_stack([np.ones(len(rates)), pilot.s[pilot.first_of_condition]])
    weights = np.sqrt(rates * np.sqrt(squares))
    plane = np.linalg.lstsq(design * weights[:, None], np.log(rates) * weights, rcond=1e-9)[0]
    return np.array([start, power, 0, 0, 0, 0, *plane])


def _paths(pilot: Pilot, theta: np.ndarray) -> Paths:
    return WienerPaths(theta, np.arange(len(theta)), 0.0, math.nan, pilot.sign)


def _residuals(pilot: Pilot, theta: np.ndarray) -> np.ndarray:
    return pilot.y - _paths(pilot, theta).mean(pilot.s, pilot.readings.time[:, None])[:, 0]


def with_variances(pilot: Pilot, theta: np.ndarray, terms: tuple[int, ...], index: float) -> np.ndarray:
    """The same mean path, with its squared residuals shared equally among the noise terms."""
    rate, clock = _paths(pilot, theta).rate(pilot.s)[:, 0], pilot.readings.time ** theta[POWER]
    each = (np.mean(_residuals(pilot, theta) ** 2) + 1e-12) / len(terms)
    effects = 1, np.mean((rate * clock) ** 2), np.mean(rate ** (2 * index) * clock), 1
    start = theta.copy()
    by_term = enumerate(effects, VARIANCES.start)
    start[VARIANCES] = [each / effect * (term in terms) for term, effect in by_term]
    return start
