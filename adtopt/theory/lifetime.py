"""The time at which a degradation process first reaches its threshold.

With mean rate μ, volatility σ and threshold D, the scaled life τ = μ·t / D depends on one number only,
the shape φ = μ·D / σ². So one function of ln φ gives every life and its gradient.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from adtopt.theory.numbers import Real

Law = Literal["wiener", "gamma", "inverse-gaussian", "birnbaum-saunders"]

_STEP = 0.02  # in ln φ, for a five-point derivative
_OFFSETS, _WEIGHTS = np.arange(-2, 3) * _STEP, np.array([1, -8, 0, 8, -1]) / (12 * _STEP)
_SCORES = np.linspace(-7, 7, 41)  # normal scores over which a mean is integrated


def failure_probability(law: Law, tau: Real, shape: Real) -> Real:
    """P(scaled life ≤ τ). The terms exp(2φ)·Φ(·) are formed with erfcx, and never overflow."""
    if law == "gamma":
        return special.gammaincc(shape * tau, shape)
    root = np.sqrt(shape if law == "inverse-gaussian" else shape / tau)
    score = root * (tau - 1)
    if law == "birnbaum-saunders":
        return special.ndtr(score)
    mirror = np.exp(-(score**2) / 2) * special.erfcx(root * (tau + 1) / np.sqrt(2)) / 2
    return special.ndtr(score) + (mirror if law == "wiener" else -mirror)


def _log_quantile(law: Law, probability: Real, shape: Real) -> Real:
    if law == "birnbaum-saunders":
        return 2 * np.arcsinh(special.ndtri(probability) / (2 * np.sqrt(shape)))
    middle, half = np.zeros(np.broadcast(probability, shape).shape), 64.0
    for _ in range(62):
        half /= 2
        middle += np.where(failure_probability(law, np.exp(middle), shape) < probability, half, -half)
    return middle


@dataclass(frozen=True)
class Target:
    """What is estimated: a quantile of life, or its mean. Degradation is linear in t^`time_power`."""

    law: Law
    threshold: float
    quantile: float | None = None
    time_power: float = 1.0

    def _log_scaled(self, log_shape: np.ndarray) -> np.ndarray:
        shape, root = np.exp(log_shape), 1 / self.time_power
        if self.quantile is not None:
            return root * _log_quantile(self.law, self.quantile, shape)
        if root == 1 and self.law in ("wiener", "birnbaum-saunders"):
            return np.zeros_like(shape) if self.law == "wiener" else np.log1p(1 / (2 * shape))
        logs = _log_quantile(self.law, special.ndtr(_SCORES), shape[..., None])
        weights = np.exp(-(_SCORES**2) / 2)
        return np.log(np.exp(root * logs) @ (weights / weights.sum()))

    def life(self, log_rate: Real, log_volatility: Real) -> tuple[Real, Real, Real]:
        """The life in clock time, and the derivatives of its logarithm by ln μ and ln σ."""
        log_shape = np.log(self.threshold) + log_rate - 2 * np.asarray(log_volatility)
        nearby = self._log_scaled(np.asarray(log_shape)[..., None] + _OFFSETS)
        slope = nearby @ _WEIGHTS
        life = np.exp((np.log(self.threshold) - log_rate) / self.time_power + nearby[..., 2])
        return life, slope - 1 / self.time_power, -2 * slope

    def probability(self, time: Real, log_rate: Real, log_volatility: Real) -> Real:
        """The probability of failure by a clock time."""
        shape = self.threshold * np.exp(log_rate - 2 * log_volatility)
        return failure_probability(self.law, np.exp(log_rate) * time**self.time_power / self.threshold, shape)

    def density(self, time: float, log_rate: Real, log_volatility: Real) -> float:
        step = 1e-5 * time
        before, after = self.probability(np.array([time - step, time + step]), log_rate, log_volatility)
        return float(after - before) / (2 * step)
