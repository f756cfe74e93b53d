"""The variance of critical-value designs, in NumPy."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.theory import censoring
from adtopt.theory.ascent import invert
from adtopt.theory.numbers import Real

SEPARATION = 1e-4  # the least between two levels, or two thresholds, on their standardised scales
Design = tuple[np.ndarray, np.ndarray, np.ndarray]  # shares, X of each level, Y of each threshold


@dataclass(frozen=True, eq=False)
class Crossings:
    """The model of the times at which units cross thresholds.

    X falls with the level. Y rises from 0, unless there is only the threshold of failure.
    """

    coefficients: np.ndarray  # α, β, γ
    sigma: float
    censoring: np.ndarray  # for each level, on the log-time scale
    thresholds: int
    score: float  # the normal score of the quantile
    settings: np.ndarray | None  # the only values of X allowed, falling
    separation: float  # between two values of Y

    @property
    def levels(self) -> int:
        return len(self.censoring)

    @property
    def duration(self) -> float:
        return math.exp(self.censoring.max())

    def snap(self, x: np.ndarray) -> np.ndarray:
        if self.settings is None:
            return x
        return self.settings[np.abs(self.settings - x[..., None]).argmin(axis=-1)]

    def next_milder(self, x: np.ndarray) -> np.ndarray:
        """The least X that the level before one at `x` may have. It is above 1 if there is none."""
        if self.settings is None:
            return x + SEPARATION
        rising = np.append(self.settings[::-1], 2)
        return rising[np.searchsorted(rising[:-1], x + SEPARATION / 2)]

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

    def information(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return censoring.information(*self.cells(x, y), np.repeat(shares, y.shape[-1], axis=-1))

    def variance(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """V = n·Var / σ², or infinity for a design whose information is singular."""
        h = self.gradient(y.shape[-1])
        return np.nan_to_num(invert(self.information(shares, x, y)) @ h @ h, nan=np.inf, posinf=np.inf)

    def terms_on_one_path(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What each pair of thresholds adds to V, if each unit is as early or as late at all of them.

        Their sum is the sandwich hᵀF⁻¹·J·F⁻¹h. The diagonal alone is V for independent times.
        """
        z = invert(self.information(shares, x, y)) @ self.gradient(len(y))
        regressors, eta = self.cells(x, y)
        levels = zip(shares, eta.reshape(len(x), -1), (regressors @ z[:-1]).reshape(len(x), -1), strict=True)
        terms = [
            share * censoring.covariance_on_one_path(weight, mean, z[-1]) for share, weight, mean in levels
        ]
        return np.sum(terms, axis=0)
