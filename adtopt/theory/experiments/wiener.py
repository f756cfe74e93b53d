"""Normal readings. With the wear w, a unit reads

    Y(t) = start + A ± B·w + a·μ^(b − 1/2)·W(w) + ε

where A is its own start, B its own rate with a mean of 1, W a Wiener process, and ε a reading's error.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from adtopt.errors import listed
from adtopt.theory.ascent import Score
from adtopt.theory.experiments.paths import (
    ERROR_VARIANCE,
    LOG_RATE,
    RATE_VARIANCE,
    START,
    START_VARIANCE,
    VARIANCES,
    VOLATILITY,
    Paths,
    Profile,
    Sample,
    at_the_earlier,
    in_batches,
)
from adtopt.theory.numbers import transposed

_TERMS = np.array(["a random start", "a random rate", "Wiener noise", "reading error"])


class Moments(NamedTuple):
    """Those of a unit's readings, with their slopes."""

    mean: np.ndarray  # (..., reading)
    covariance: np.ndarray  # (..., reading, reading)
    mean_slopes: np.ndarray  # (..., parameter, reading)
    covariance_slopes: np.ndarray  # (..., parameter, reading, reading)

    def information(self, precision: np.ndarray) -> np.ndarray:
        """Jᵀ·Σ⁻¹·J + ½·tr(Σ⁻¹·∂Σ·Σ⁻¹·∂Σ), where `precision` is Σ⁻¹."""
        relative = precision[..., None, :, :] @ self.covariance_slopes
        flat = (*relative.shape[:-2], -1)
        of_covariance = relative.reshape(flat) @ transposed(transposed(relative).reshape(flat)) / 2
        return self.mean_slopes @ precision @ transposed(self.mean_slopes) + of_covariance


class WienerPaths(Paths):
    process = "wiener"
    only_rises = False

    def moments(self, s: Profile, times: np.ndarray) -> Moments:
        wear = self.wear(s, times)
        *batch, count = wear.mean.shape
        mean_slopes = np.zeros((*batch, wear.places[-1] + 1, count))
        mean_slopes[..., START, :] = 1
        mean_slopes[..., wear.places, :] = self.sign * wear.slopes

        # The Wiener noise over a², which grows with the wear, at each step's own μ^(2b − 1).
        exponent = 2 * np.asarray(self.index)[..., None] - 1
        growth, mean = wear.rate[..., None, :] ** exponent, wear.mean[..., None, :]
        noise = _accumulated(growth, mean)[..., 0, :]
        by_rates = _accumulated(growth * exponent * wear.rate_slopes, mean)
        noise_slopes = _accumulated(growth, wear.slopes) + by_rates

        # The covariance is linear in the four variances.
        slopes = np.empty((*mean_slopes.shape, count))
        slopes[..., START, :, :] = 0
        slopes[..., START_VARIANCE, :, :] = 1
        slopes[..., RATE_VARIANCE, :, :] = _outer(wear.mean, wear.mean)
        slopes[..., VOLATILITY, :, :] = at_the_earlier(noise)
        slopes[..., ERROR_VARIANCE, :, :] = np.eye(count)
        covariance = (self.theta[..., VARIANCES, None, None] * slopes[..., VARIANCES, :, :]).sum(-3)
        half = _outer((self[RATE_VARIANCE] * wear.mean)[..., None, :], wear.slopes)
        of_noise = at_the_earlier(self[VOLATILITY][..., None] * noise_slopes)
        slopes[..., wear.places, :, :] = half + transposed(half) + of_noise
        return Moments(self[START] + self.sign * wear.mean, covariance, mean_slopes, slopes)

    def covariance(self, s: Profile, times: np.ndarray) -> np.ndarray:
        return self.moments(s, times).covariance

    def local_information(self, s: Profile, times: np.ndarray) -> np.ndarray:
        moments = self.moments(s, times)
        return moments.information(np.linalg.inv(moments.covariance))

    def local_score(self, sample: Sample) -> Score:
        moments = self.moments(sample.s, sample.times)
        precision, log_determinant = _inverted(moments.covariance)
        residual = (sample.mean - moments.mean)[..., None]
        products = sample.scatter + residual @ transposed(residual)
        height = -(log_determinant + (precision * products).sum((-1, -2))) / 2
        surplus = precision @ products @ precision - precision
        by_covariance = (moments.covariance_slopes * surplus[..., None, :, :]).sum((-1, -2)) / 2
        by_mean = (moments.mean_slopes @ precision @ residual)[..., 0]
        return height, by_mean + by_covariance, moments.information(precision)

    def log_wear_at_failure(self, quantile: float) -> tuple[np.ndarray, np.ndarray]:
        """That share of the error-free paths lies past the level at the wear x, where

        x − distance = z·√V,   V = var A + var B·x² + κ·x,   κ = a²·μ^(2b − 1)
        """
        theta = np.moveaxis(self.theta, -1, 0)
        distance = self.sign * (self.failure_level - theta[START])
        z, of_start, of_rate = special.ndtri(quantile), theta[START_VARIANCE], theta[RATE_VARIANCE]
        per_volatility = np.exp((2 * self.index - 1) * theta[LOG_RATE])
        kappa = theta[VOLATILITY] * per_volatility

        # Squared, the equation is square·x² − linear·x + constant = 0, with the discriminant (z·root)².
        square = 1 - z**2 * of_rate
        linear = 2 * distance + z**2 * kappa
        constant = distance**2 - z**2 * of_start
        of_effects = of_start * square + of_rate * distance**2
        root = np.sqrt(kappa * (4 * distance + z**2 * kappa) + 4 * of_effects)
        wear = 2 * constant / (linear - z * root) if z <= 0 else (linear + z * root) / (2 * square)
        wear = np.where(distance > 0, wear, np.nan)

        variance = of_start + of_rate * wear**2 + kappa * wear
        by_variance = np.where(variance > 0, z / (2 * np.sqrt(variance)), 0)
        gradient = np.zeros(theta.shape)
        gradient[START] = -self.sign
        gradient[START_VARIANCE] = by_variance
        gradient[RATE_VARIANCE] = by_variance * wear**2
        gradient[VOLATILITY] = by_variance * per_volatility * wear
        gradient[LOG_RATE] = by_variance * (2 * self.index - 1) * kappa * wear
        return np.log(wear), gradient / (wear * (1 - by_variance * (2 * of_rate * wear + kappa)))

    def share_past(self, s: np.ndarray, times: np.ndarray) -> np.ndarray:
        beyond = self.sign * (self.mean(s, times) - self.failure_level)
        return special.ndtr(beyond / np.sqrt(self.spread(s, times) ** 2 + self[ERROR_VARIANCE]))

    def draw_statistics(
        self, s: Profile, times: np.ndarray, units: int, rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each path is built from its terms, so that a simulation also checks the covariance's formula."""
        wear = self.wear(s, times)
        start_sd, rate_cv, volatility, error_sd = np.sqrt(self.theta[VARIANCES])
        step_sd = volatility * wear.rate ** (self.index - 0.5) * np.sqrt(_steps(wear.mean))
        total, products = np.zeros((size, len(times))), np.zeros((size, len(times), len(times)))
        for shape in in_batches(size, units, len(times)):
            of_start, of_rate = rng.normal(size=(2, *shape[:2], 1))
            deviation = start_sd * of_start + rate_cv * of_rate * wear.mean
            deviation += np.cumsum(step_sd * rng.normal(size=shape), axis=-1)
            deviation += error_sd * rng.normal(size=shape)
            total += deviation.sum(axis=1)
            products += transposed(deviation) @ deviation
        shift = total / units
        return self.mean(s, times) + shift, products / units - _outer(shift, shift)

    @staticmethod
    def scatter(values: np.ndarray) -> np.ndarray:
        """The mean outer product of the deviations from the mean."""
        deviations = values - values.mean(axis=0)
        return deviations.T @ deviations / len(values)

    @staticmethod
    def log_constant(values: np.ndarray) -> float:
        return -len(values) * math.log(2 * math.pi) / 2

    def assumptions(self, failure_level: float, quantile: float) -> list[str]:
        present, absent = (
            _TERMS[mask].tolist() for mask in (self.theta[VARIANCES] > 0, self.theta[VARIANCES] == 0)
        )
        return [
            f"Readings are normal, with {listed(present)}."
            + f" The model leaves out {listed(absent)}." * bool(absent),
            f"The life is the time at which a share of {quantile:g} of the error-free paths at use lies past "
            f"{failure_level:g}.",
        ]


def _steps(values: np.ndarray) -> np.ndarray:
    steps = values.copy()
    steps[..., 1:] -= values[..., :-1]
    return steps


def _accumulated(rate: np.ndarray, wear: np.ndarray) -> np.ndarray:
    """What has grown by each reading, at a rate for each step of wear, or at one for all."""
    return rate * wear if rate.shape[-1] == 1 else (rate * _steps(wear)).cumsum(axis=-1)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[..., :, None] * right[..., None, :]


def _inverted(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, and the logarithms of the determinants. The latter are NaN where a matrix is singular."""
    identity, size = np.eye(covariance.shape[-1]), np.einsum("...ii->...i", covariance)
    is_sound = np.isfinite(covariance).all((-1, -2)) & (size > 0).all(-1)
    # A trace of noise keeps every matrix regular, and shows in the inverse of one that would not be.
    padded = np.where(is_sound[..., None, None], covariance * (1 + 1e-13 * identity), identity)
    inverse = np.linalg.inv(padded)
    is_sound &= (np.abs(np.einsum("...ii->...i", inverse)) * size).max(-1) < 1e11
    return inverse, np.where(is_sound, np.linalg.slogdet(padded)[1], np.nan)
