"""The variance of critical-value designs, in NumPy."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.theory import censoring
from adtopt.theory.likelihood import invert
from adtopt.theory.numbers import Real

SEPARATION = 1e-4  # between two levels or thresholds, on their standardised scales
Design = tuple[np.ndarray, np.ndarray, np.ndarray]  # shares, X of each level, Y of each threshold


@dataclass(frozen=True, eq=False)
class Crossings:
    """The model of the times at which units cross thresholds.

    X falls with the level, to 0 at the last. Y rises from 0, unless there is only the threshold of failure.
    """

    coefficients: np.ndarray  # α, β, γ
    sigma: float
    censoring: np.ndarray  # for each level, on the log-time scale
    thresholds: int
    score: float  # the normal score of the quantile
    settings: np.ndarray | None  # the only values of X allowed, falling

    @property
    def levels(self) -> int:
        return len(self.censoring)

    @property
    def duration(self) -> float:
        return math.exp(self.censoring.max())

    def gradient(self, thresholds: int) -> np.ndarray:
        """Of the log quantile at use. With one threshold there is no γ to estimate."""
        return np.array([1.0] * min(3, 1 + thresholds) + [self.score])

    def eta(self, x: Real, y: Real, censoring: Real) -> Real:
        alpha, beta, gamma = self.coefficients.tolist()
        return (censoring - alpha - beta * x - gamma * y) / self.sigma

    def cells(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The regressors and η of each level with each threshold, along one axis of cells."""
        levels, thresholds = x.shape[-1], y.shape[-1]
        x, y = np.repeat(x, thresholds, axis=-1), np.tile(y, levels)
        regressors = np.stack([np.ones_like(x), x, y][: min(3, 1 + thresholds)], axis=-1)
        return regressors, self.eta(x, y, np.repeat(np.resize(self.censoring, levels), thresholds))

    def variance(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """V = n·Var / σ², or infinity for a design whose information is singular."""
        h = self.gradient(y.shape[-1])
        inverse = invert(censoring.information(*self.cells(x, y), np.repeat(shares, y.shape[-1], axis=-1)))
        return np.nan_to_num(inverse @ h @ h, nan=np.inf, posinf=np.inf)
