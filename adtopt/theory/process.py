"""Wiener, gamma and inverse Gaussian degradation in Hong and Ye's form.

At standardised stress s, the mean rate is μ = exp(δ1 + δ2·s) and the volatility σ = a·μ^b.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from adtopt.errors import InputError
from adtopt.theory.lifetime import Target
from adtopt.theory.numbers import Real

Process = Literal["wiener", "gamma", "inverse-gaussian"]
POWERS: dict[Process, float] = {"wiener": 0, "gamma": 2, "inverse-gaussian": 3}


def gamma_weight(shape: Real) -> Real:
    """w = k²·ψ₁(k) − k: a gamma reading's information about its dispersion. It falls from 1 to 1/2.

    Ten digits are right, and unlike the formula with ψ₁ it does not cancel at large k.
    """
    return algebraic_gamma_weight(np.asarray(shape, dtype=float), terms=9)


def algebraic_gamma_weight(shape: Real, terms: int = 4) -> Real:
    """`gamma_weight` by arithmetic alone, within 1e-7 for every shape: a recurrence, then the series."""
    near = sum((1 - j / (shape + j)) ** 2 / (shape + j + 1) for j in range(1, terms))
    x = 1 / (shape + terms)
    series = 1 / 2 + x * (1 / 6 - x**2 * (1 / 30 - x**2 * (1 / 42 - x**2 / 30)))
    return 1 / (shape + 1) + near + (1 - terms * x) ** 2 * series


@dataclass(frozen=True)
class Model:
    """The Tweedie power d, then δ1, δ2, ln a and b. The three estimated parameters may be arrays."""

    power: float
    log_rate: Real
    acceleration: Real
    log_factor: Real
    index: float

    @property
    def process(self) -> Process | None:
        return next((name for name, power in POWERS.items() if power == self.power), None)

    @property
    def coupling(self) -> float:
        """d − 2b: how far the dispersion moves with the mean."""
        return self.power - 2 * self.index

    @property
    def growth(self) -> Real:
        """The slope of ln k in s."""
        return 2 * (1 - self.index) * self.acceleration

    @property
    def log_volatility(self) -> Real:
        return self.log_factor + self.index * self.log_rate

    def mean(self, s: Real, interval: Real) -> Real:
        return np.exp(self.log_rate + self.acceleration * s) * interval

    def shape(self, s: Real, interval: Real) -> Real:
        """k = μ²·Δt / σ²: the squared signal-to-noise ratio of one reading."""
        return np.exp(2 * (self.log_rate - self.log_volatility) + self.growth * s) * interval

    def weight(self, shape: Real) -> Real:
        return gamma_weight(shape) if self.process == "gamma" else np.full(np.shape(shape), 0.5)

    def information(self, s: Real, interval: Real) -> np.ndarray:
        """M = k·f·fᵀ + w·g·gᵀ for one reading, in (δ1, δ2, ln a), along two new last axes."""
        shape = self.shape(s, interval)
        f = np.stack(np.broadcast_arrays(1.0, s, 0.0), axis=-1)
        g = self.coupling * f - [0, 0, 2]
        outer = "...,...i,...j->...ij"
        return np.einsum(outer, shape, f, f) + np.einsum(outer, self.weight(shape), g, g)

    def life(self, target: Target) -> tuple[Real, Real, Real]:
        """The life at use, and the derivatives of its logarithm by δ1 and ln a."""
        life, by_rate, by_volatility = target.life(self.log_rate, self.log_volatility)
        return life, by_rate + self.index * by_volatility, by_volatility


def pre_estimate(at_max: Model, target: Target, time: float, probability: float) -> Model:
    """Planning values from a fit at maximum stress and a guess at use (Lim 2015, section 4.1).

    `at_max` has the rate at maximum stress as its `log_rate`. The guess is that a share `probability` of
    units fails by `time` at use. This takes the highest rate at use that agrees with it.
    """
    from scipy.optimize import brentq

    def excess(acceleration: Real) -> Real:
        model = replace(at_max, log_rate=at_max.log_rate - acceleration)
        return target.probability(time, model.log_rate, model.log_volatility) - probability

    grid = np.linspace(0, 40, 401)
    with np.errstate(all="ignore"):
        below = np.flatnonzero(excess(grid) < 0)
    if not below.size or below[0] == 0:
        reason = "is no less than" if below.size else "cannot be reached by slowing the rate from"
        raise InputError(
            f"a failure probability of {probability:g} by time {time:g} at use {reason} "
            f"the {excess(0.0) + probability:.3g} at maximum stress; check the probability and its time"
        )
    acceleration = brentq(excess, grid[below[0] - 1], grid[below[0]], xtol=1e-13)
    return replace(at_max, log_rate=at_max.log_rate - acceleration, acceleration=acceleration)


def from_lim(log_shape: float, acceleration: float, scale: float) -> Model:
    """Lim's gamma process, with shape exp(δ1 + δ2·s) per unit of time and a constant scale."""
    return Model(POWERS["gamma"], log_shape + math.log(scale), acceleration, math.log(scale) / 2, 0.5)
