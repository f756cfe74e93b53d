"""Degradation paths with unit effects, reading error and several stresses.

With the rate μ = exp(δ1 + Σ δ2_k·s_k) and the clock Λ = t^p, a unit reads

    Y(t) = start + A ± B·μ·Λ + a·μ^b·W(Λ) + ε

A gamma or inverse Gaussian process has the same mean and volatility, and no A, B or ε.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from adtopt.theory.lifetime import Target, failure_probability
from adtopt.theory.numbers import Real
from adtopt.theory.process import Process

# The places of the parameters. A noise term is held as its variance, in which zero is an ordinary value.
START, POWER, START_VARIANCE, RATE_VARIANCE, VOLATILITY, ERROR_VARIANCE, LOG_RATE = range(7)
VARIANCES = slice(START_VARIANCE, LOG_RATE)  # of A, of B, a², and of ε
ACCELERATIONS = slice(LOG_RATE + 1, None)
LOCAL = LOG_RATE + 1  # how many parameters one condition has, with its own ln μ as the last


@dataclass(frozen=True, eq=False)
class Paths:
    """A model of paths. `theta` has the parameters along its last axis, and may hold many sets of them."""

    process: Process
    theta: np.ndarray
    estimated: np.ndarray  # the places of those that a test has to estimate
    index: Real  # b
    failure_level: float  # on the scale of Y
    sign: int  # 1 if paths rise to it, and -1 if they fall

    def with_estimates(self, estimates: np.ndarray) -> Self:
        theta = np.tile(self.theta, (*estimates.shape[:-1], 1))
        theta[..., self.estimated] = estimates
        return replace(self, theta=theta)

    def __getitem__(self, place: int) -> np.ndarray:
        """One parameter, with a last axis of length 1 that lines up with reading times."""
        return self.theta[..., place, None]

    def rate(self, s: np.ndarray) -> np.ndarray:
        """μ, at standardised stresses along the last axis."""
        return np.exp(self[LOG_RATE] + (self.theta[..., ACCELERATIONS] * s).sum(-1, keepdims=True))

    def clock(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Λ, and its derivative by p."""
        clock = times ** self[POWER]
        return clock, special.xlogy(clock, times)

    def mean(self, s: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self[START] + self.sign * self.rate(s) * self.clock(times)[0]

    def spread(self, s: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The standard deviation of the error-free paths."""
        rate, (clock, _) = self.rate(s), self.clock(times)
        noise = self[VOLATILITY] * rate ** (2 * self.index) * clock
        return np.sqrt(self[START_VARIANCE] + self[RATE_VARIANCE] * (rate * clock) ** 2 + noise)

    def lift(self, s: np.ndarray) -> np.ndarray:
        """The derivatives of one condition's parameters (rows) by the estimated ones (columns)."""
        lift = np.tile(np.eye(LOCAL, self.theta.shape[-1]), (*s.shape[:-1], 1, 1))
        lift[..., LOG_RATE, ACCELERATIONS] = s
        return lift[..., self.estimated]


def share_past(paths: Paths, s: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The share of readings, with their error, that lie past the failure level at times after 0."""
    rate, (clock, _) = paths.rate(s), paths.clock(times)
    distance = paths.sign * (paths.failure_level - paths[START])
    if paths.process == "wiener":
        spread = np.sqrt(paths.spread(s, times) ** 2 + paths[ERROR_VARIANCE])
        return special.ndtr((rate * clock - distance) / spread)
    shape = distance * rate ** (1 - 2 * paths.index) / paths[VOLATILITY]
    return np.clip(failure_probability(paths.process, rate * clock / distance, shape), 0, 1)


def log_life(paths: Paths, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of a quantile of life at use, and its gradient in the estimated parameters.

    Both are NaN where there is no such life.
    """
    theta = np.moveaxis(paths.theta, -1, 0)
    distance = paths.sign * (paths.failure_level - theta[START])
    by_law = _normal_wear if paths.process == "wiener" else _first_passage_wear
    with np.errstate(all="ignore"):
        log_wear, gradient = by_law(paths, theta, distance, quantile)
        value = (log_wear - theta[LOG_RATE]) / theta[POWER]
        gradient[LOG_RATE] -= 1
        gradient[POWER] = -value
        return value, np.moveaxis(gradient / theta[POWER], 0, -1)[..., paths.estimated]


def _normal_wear(
    paths: Paths, theta: np.ndarray, distance: np.ndarray, quantile: float
) -> tuple[np.ndarray, np.ndarray]:
    """ln x and its gradient, for the mean wear x = μ·Λ at which that share of paths lies past the level.

    x − distance = z·√V,   V = var A + var B·x² + κ·x,   κ = a²·μ^(2b − 1)
    """
    z, of_start, of_rate = special.ndtri(quantile), theta[START_VARIANCE], theta[RATE_VARIANCE]
    per_volatility = np.exp((2 * paths.index - 1) * theta[LOG_RATE])
    kappa = theta[VOLATILITY] * per_volatility

    # Squared, the equation is square·x² − linear·x + constant = 0, with the discriminant (z·root)².
    square, linear, constant = 1 - z**2 * of_rate, 2 * distance + z**2 * kappa, distance**2 - z**2 * of_start
    root = np.sqrt(kappa * (4 * distance + z**2 * kappa) + 4 * (of_start * square + of_rate * distance**2))
    wear = 2 * constant / (linear - z * root) if z <= 0 else (linear + z * root) / (2 * square)
    wear = np.where(distance > 0, wear, np.nan)

    variance = of_start + of_rate * wear**2 + kappa * wear
    by_variance = np.where(variance > 0, z / (2 * np.sqrt(variance)), 0)
    gradient = np.zeros(theta.shape)
    gradient[START] = -paths.sign
    gradient[START_VARIANCE] = by_variance
    gradient[RATE_VARIANCE] = by_variance * wear**2
    gradient[VOLATILITY] = by_variance * per_volatility * wear
    gradient[LOG_RATE] = by_variance * (2 * paths.index - 1) * kappa * wear
    return np.log(wear), gradient / (wear * (1 - by_variance * (2 * of_rate * wear + kappa)))


def _first_passage_wear(
    paths: Paths, theta: np.ndarray, distance: np.ndarray, quantile: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a process that only rises. Its start is known."""
    log_rate = theta[LOG_RATE]
    log_volatility = np.log(theta[VOLATILITY]) / 2 + paths.index * log_rate
    target = Target(paths.process, float(np.max(distance)), quantile)
    clock, by_rate, by_volatility = target.life(log_rate, log_volatility)
    gradient = np.zeros(theta.shape)
    gradient[LOG_RATE] = 1 + by_rate + paths.index * by_volatility
    gradient[VOLATILITY] = by_volatility / (2 * theta[VOLATILITY])
    return np.log(clock) + log_rate, gradient
