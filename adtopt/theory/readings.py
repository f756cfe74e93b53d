"""What one unit's readings say about the parameters of its path.

`information` is all that the optimiser knows of a model. Stresses and times run along the last axis of `s`
and `times`, and any further axes broadcast with those of the parameters.
"""

from dataclasses import dataclass

import numpy as np

from adtopt.theory.paths import (
    ERROR_VARIANCE,
    LOCAL,
    LOG_RATE,
    POWER,
    RATE_VARIANCE,
    START,
    START_VARIANCE,
    VARIANCES,
    VOLATILITY,
    Paths,
)
from adtopt.theory.process import gamma_weight


def information(paths: Paths, s: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Fisher's information about the estimated parameters, from one unit that is read at these times."""
    law = NormalReadings if paths.process == "wiener" else Increments
    lift = paths.lift(s)
    return transposed(lift) @ law.of(paths, s, times).information() @ lift


def transposed(matrices: np.ndarray) -> np.ndarray:
    return np.swapaxes(matrices, -1, -2)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[..., :, None] * right[..., None, :]


def _at_the_earlier(values: np.ndarray) -> np.ndarray:
    """For each pair of readings, the value at the earlier one."""
    order = np.arange(values.shape[-1])
    return values[..., np.minimum.outer(order, order)]


@dataclass(frozen=True)
class NormalReadings:
    """The joint law of a unit's readings, with its slopes in one condition's parameters."""

    mean: np.ndarray  # (..., reading)
    covariance: np.ndarray  # (..., reading, reading)
    mean_slopes: np.ndarray  # (..., parameter, reading)
    covariance_slopes: np.ndarray  # (..., parameter, reading, reading)

    @classmethod
    def of(cls, paths: Paths, s: np.ndarray, times: np.ndarray) -> "NormalReadings":
        rate, (clock, clock_by_power) = paths.rate(s), paths.clock(times)
        wear, wear_by_power = rate * clock, rate * clock_by_power
        *batch, count = wear.shape
        mean_slopes = np.zeros((*batch, LOCAL, count))
        mean_slopes[..., START, :] = 1
        mean_slopes[..., LOG_RATE, :] = paths.sign * wear
        mean_slopes[..., POWER, :] = paths.sign * wear_by_power

        # The covariance is linear in the four variances.
        noise = rate ** (2 * paths.index)
        slopes = np.zeros((*batch, LOCAL, count, count))
        slopes[..., START_VARIANCE, :, :] = 1
        slopes[..., RATE_VARIANCE, :, :] = of_rate = _outer(wear, wear)
        slopes[..., VOLATILITY, :, :] = of_noise = _at_the_earlier(noise * clock)
        slopes[..., ERROR_VARIANCE, :, :] = np.eye(count)
        covariance = (paths.theta[..., VARIANCES, None, None] * slopes[..., VARIANCES, :, :]).sum(-3)

        rate_variance, volatility = paths[RATE_VARIANCE][..., None], paths[VOLATILITY][..., None]
        index = np.asarray(paths.index)[..., None]
        slopes[..., LOG_RATE, :, :] = 2 * (rate_variance * of_rate + index * volatility * of_noise)
        half = rate_variance * _outer(wear, wear_by_power)
        slopes[..., POWER, :, :] = (
            half + transposed(half) + volatility * _at_the_earlier(noise * clock_by_power)
        )
        return cls(paths[START] + paths.sign * wear, covariance, mean_slopes, slopes)

    def information(self, precision: np.ndarray | None = None) -> np.ndarray:
        """Jᵀ·Σ⁻¹·J + ½·tr(Σ⁻¹·∂Σ·Σ⁻¹·∂Σ). `precision` is Σ⁻¹, if it is at hand."""
        precision = np.linalg.inv(self.covariance) if precision is None else precision
        relative = precision[..., None, :, :] @ self.covariance_slopes
        flat = (*relative.shape[:-2], -1)
        of_covariance = relative.reshape(flat) @ transposed(transposed(relative).reshape(flat)) / 2
        return self.mean_slopes @ precision @ transposed(self.mean_slopes) + of_covariance


@dataclass(frozen=True)
class Increments:
    """The independent increments of a gamma or inverse Gaussian path, from time 0 on.

    An increment's mean is orthogonal to its dispersion: the gamma shape k, or the inverse Gaussian's mean ·
    k.
    """

    mean: np.ndarray  # (..., increment)
    shape: np.ndarray  # k = mean² / variance
    weight: np.ndarray  # the information about the logarithm of the dispersion
    mean_slopes: np.ndarray  # of the logarithm, as (..., parameter, increment)
    dispersion_slopes: np.ndarray  # likewise

    @classmethod
    def of(cls, paths: Paths, s: np.ndarray, times: np.ndarray) -> "Increments":
        rate = paths.rate(s)
        step, step_by_power = (np.diff(values, prepend=0) for values in paths.clock(times))
        shape = rate ** (2 - 2 * paths.index) * step / paths[VOLATILITY]
        mean_slopes, shape_slopes = np.zeros((2, *shape.shape[:-1], LOCAL, shape.shape[-1]))
        mean_slopes[..., LOG_RATE, :] = 1
        mean_slopes[..., POWER, :] = shape_slopes[..., POWER, :] = step_by_power / step
        shape_slopes[..., LOG_RATE, :] = 2 - 2 * paths.index
        shape_slopes[..., VOLATILITY, :] = -1 / paths[VOLATILITY]
        if paths.process == "gamma":
            return cls(rate * step, shape, gamma_weight(shape), mean_slopes, shape_slopes)
        return cls(rate * step, shape, np.full(shape.shape, 0.5), mean_slopes, mean_slopes + shape_slopes)

    def information(self) -> np.ndarray:
        """Σ k·f·fᵀ + w·g·gᵀ, with f and g the slopes of the mean and of the dispersion."""
        f, g = self.mean_slopes, self.dispersion_slopes
        return (self.shape[..., None, :] * f) @ transposed(f) + (self.weight[..., None, :] * g) @ transposed(
            g
        )
