"""Groups of units that share a condition and reading times: drawing them, and their likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from adtopt.theory import likelihood
from adtopt.theory.likelihood import Score
from adtopt.theory.paths import VARIANCES, Paths
from adtopt.theory.readings import Increments, NormalReadings, transposed

_AT_ONCE = 2_000_000  # readings that are drawn together; more are quicker, and need more memory


@dataclass(frozen=True)
class Sample:
    """One group's sufficient statistics. Leading axes of `mean` and `scatter` run over data sets.

    For normal readings, they are the mean reading and the mean outer product of the deviations from it. For
    increments x, they are x̄, and ln x̄ − mean ln x (gamma) or mean 1/x − 1/x̄ (inverse Gaussian).
    """

    s: np.ndarray
    times: np.ndarray
    units: int
    mean: np.ndarray
    scatter: np.ndarray


# Drawing.


def draw(
    paths: Paths, s: np.ndarray, times: np.ndarray, units: int, rng: np.random.Generator, size: int
) -> Sample:
    """`size` simulated data sets of one group."""
    by_law = _draw_normal if paths.process == "wiener" else _draw_increments
    return Sample(s, times, units, *by_law(paths, s, times, units, rng, size))


def _batches(size: int, units: int, readings: int) -> Iterator[tuple[int, int, int]]:
    most = max(1, _AT_ONCE // (size * readings))
    return ((size, min(most, units - done), readings) for done in range(0, units, most))


def _draw_normal(
    paths: Paths, s: np.ndarray, times: np.ndarray, units: int, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each path is built from its terms, so that a simulation also checks the formula for the covariance."""
    rate, (clock, _) = paths.rate(s), paths.clock(times)
    start_sd, rate_cv, volatility, error_sd = np.sqrt(paths.theta[VARIANCES])
    step_sd = volatility * rate**paths.index * np.sqrt(np.diff(clock, prepend=0))
    total, products = np.zeros((size, len(times))), np.zeros((size, len(times), len(times)))
    for shape in _batches(size, units, len(times)):
        of_start, of_rate = rng.normal(size=(2, *shape[:2], 1))
        deviation = start_sd * of_start + rate_cv * of_rate * rate * clock
        deviation += np.cumsum(step_sd * rng.normal(size=shape), axis=-1) + error_sd * rng.normal(size=shape)
        total += deviation.sum(axis=1)
        products += transposed(deviation) @ deviation
    shift = total / units
    return paths.mean(s, times) + shift, products / units - shift[:, :, None] * shift[:, None, :]


def _draw_increments(
    paths: Paths, s: np.ndarray, times: np.ndarray, units: int, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    law = Increments.of(paths, s, times)
    if paths.process == "inverse-gaussian":  # the two statistics are independent, with known distributions
        chi_square = 2 * rng.gamma((units - 1) / 2, size=(size, len(times)))
        dispersion = law.mean * law.shape
        return rng.wald(law.mean, units * dispersion, chi_square.shape), chi_square / (units * dispersion)
    # In logarithms, because increments of a small shape underflow.
    log_total, total_log = np.full((size, len(times)), -np.inf), np.zeros((size, len(times)))
    for shape in _batches(size, units, len(times)):
        logs = np.log(rng.gamma(law.shape + 1, size=shape)) - rng.exponential(size=shape) / law.shape
        log_total = np.logaddexp(log_total, special.logsumexp(logs, axis=1))
        total_log += logs.sum(axis=1)
    log_mean = log_total - np.log(units)
    return np.exp(log_mean) * law.mean / law.shape, log_mean - total_log / units


# Fitting.


def score(paths: Paths, samples: Sequence[Sample]) -> Score:
    """The log-likelihood less terms in the data alone, its gradient, and the information."""
    by_law = _normal_score if paths.process == "wiener" else _increment_score
    heights, gradients, informations = [], [], []
    for sample in samples:
        (height, gradient, information), lift = by_law(paths, sample), paths.lift(sample.s)
        heights.append(sample.units * height)
        gradients.append(sample.units * gradient @ lift)
        informations.append(sample.units * lift.T @ information @ lift)
    return np.sum(heights, axis=0), np.sum(gradients, axis=0), np.sum(informations, axis=0)


def _normal_score(paths: Paths, sample: Sample) -> Score:
    law = NormalReadings.of(paths, sample.s, sample.times)
    precision, residual = likelihood.invert(law.covariance), (sample.mean - law.mean)[..., None]
    products = sample.scatter + residual @ transposed(residual)
    height = -(np.linalg.slogdet(law.covariance)[1] + (precision * products).sum((-1, -2))) / 2
    surplus = precision @ products @ precision - precision
    by_covariance = (law.covariance_slopes * surplus[..., None, :, :]).sum((-1, -2)) / 2
    return (
        height,
        (law.mean_slopes @ precision @ residual)[..., 0] + by_covariance,
        law.information(precision),
    )


def _increment_score(paths: Paths, sample: Sample) -> Score:
    law = Increments.of(paths, sample.s, sample.times)
    k, ratio = law.shape, sample.mean / law.mean
    if paths.process == "gamma":
        misfit = ratio - 1 - np.log(np.maximum(ratio, 1e-300)) + sample.scatter
        height = k * np.log(k) - k - special.gammaln(k) - k * misfit
        by_dispersion = k * (np.log(k) - special.digamma(k) - misfit)
    else:
        misfit = (ratio - 1) ** 2 / ratio + sample.scatter * law.mean
        height = (np.log(k * law.mean) - k * misfit) / 2
        by_dispersion = (1 - k * misfit) / 2
    gradient = (
        law.mean_slopes @ (k * (ratio - 1))[..., None] + law.dispersion_slopes @ by_dispersion[..., None]
    )
    return height.sum(-1), gradient[..., 0], law.information()


def refit(truth: Paths, samples: Sequence[Sample]) -> tuple[Paths, np.ndarray]:
    """Each data set's maximum-likelihood model, and the covariance of its estimates. A failed fit has NaN."""
    floor = np.full(len(truth.theta), -np.inf)
    floor[VARIANCES] = 0 if truth.process == "wiener" else -np.inf
    start = np.tile(truth.theta[truth.estimated], (len(samples[0].mean), 1))
    estimates, covariance, _ = likelihood.maximise(
        lambda estimates: score(truth.with_estimates(estimates), samples), start, floor[truth.estimated]
    )
    return truth.with_estimates(estimates), covariance
