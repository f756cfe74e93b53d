"""Groups of units that share a condition and reading times: drawing them, and their likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from adtopt.theory.ascent import ascend
from adtopt.theory.likelihood import Score
from adtopt.theory.paths import POWER, VARIANCES, Paths
from adtopt.theory.readings import Increments, NormalReadings, transposed

LEAST_POWER = 0.05
_AT_ONCE = 2_000_000  # readings that are drawn together; more are quicker, and need more memory


@dataclass(frozen=True)
class Sample:
    """The sufficient statistics of groups with equally many readings, which run along the first axis.

    Where there are many data sets, `mean` and `scatter` have an axis for those in front.

    For normal readings, they are the mean reading and the mean outer product of the deviations from it. For
    increments x, they are x̄, and ln x̄ − mean ln x (gamma) or mean 1/x − 1/x̄ (inverse Gaussian).
    """

    s: np.ndarray
    times: np.ndarray
    units: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    def of_sets(self, rows: np.ndarray) -> "Sample":
        return replace(self, mean=self.mean[rows], scatter=self.scatter[rows])


# Drawing.


def draw(
    paths: Paths, s: np.ndarray, times: np.ndarray, units: int, rng: np.random.Generator, size: int
) -> Sample:
    """`size` simulated data sets of one group."""
    by_law = _draw_normal if paths.process == "wiener" else _draw_increments
    mean, scatter = by_law(paths, s, times, units, rng, size)
    return Sample(s[None], times[None], np.array([units]), mean[:, None], scatter[:, None])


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
    """For each row of parameters: the log-likelihood less its constant, its gradient, and the information."""
    by_law = _normal_score if paths.process == "wiener" else _increment_score
    by_group = replace(paths, theta=paths.theta[:, None], index=np.reshape(paths.index, (-1, 1, 1)))
    heights, gradients, informations = [], [], []
    for sample in samples:
        (height, gradient, information), lift = by_law(by_group, sample), paths.lift(sample.s)
        weighted = sample.units[:, None, None] * lift
        heights.append(height @ sample.units)
        gradients.append((gradient[..., None, :] @ weighted).sum(axis=(1, 2)))
        informations.append((transposed(weighted) @ information @ lift).sum(axis=1))
    return np.sum(heights, axis=0), np.sum(gradients, axis=0), np.sum(informations, axis=0)


def _normal_score(paths: Paths, sample: Sample) -> Score:
    law = NormalReadings.of(paths, sample.s, sample.times)
    (precision, log_determinant), residual = _inverted(law.covariance), (sample.mean - law.mean)[..., None]
    products = sample.scatter + residual @ transposed(residual)
    height = -(log_determinant + (precision * products).sum((-1, -2))) / 2
    surplus = precision @ products @ precision - precision
    by_covariance = (law.covariance_slopes * surplus[..., None, :, :]).sum((-1, -2)) / 2
    return (
        height,
        (law.mean_slopes @ precision @ residual)[..., 0] + by_covariance,
        law.information(precision),
    )


def _inverted(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, and the logarithms of the determinants. The latter are NaN where a matrix is singular."""
    identity, size = np.eye(covariance.shape[-1]), np.einsum("...ii->...i", covariance)
    is_sound = np.isfinite(covariance).all((-1, -2)) & (size > 0).all(-1)
    # A trace of noise keeps every matrix regular, and shows in the inverse of one that would not be.
    padded = np.where(is_sound[..., None, None], covariance * (1 + 1e-13 * identity), identity)
    inverse = np.linalg.inv(padded)
    is_sound &= (np.abs(np.einsum("...ii->...i", inverse)) * size).max(-1) < 1e11
    return inverse, np.where(is_sound, np.linalg.slogdet(padded)[1], np.nan)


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


def floors(paths: Paths) -> np.ndarray:
    """The least value of each estimated parameter."""
    floor = np.full(paths.theta.shape[-1], -np.inf)
    floor[VARIANCES], floor[POWER] = 0 if paths.process == "wiener" else -np.inf, LEAST_POWER
    return floor[paths.estimated]


def refit(truth: Paths, samples: Sequence[Sample]) -> tuple[Paths, np.ndarray]:
    """Each data set's maximum-likelihood model, and the covariance of its estimates. A failed fit has NaN."""

    def of_rows(estimates: np.ndarray, rows: np.ndarray) -> Score:
        return score(truth.with_estimates(estimates), [sample.of_sets(rows) for sample in samples])

    start = np.tile(truth.theta[truth.estimated], (len(samples[0].mean), 1))
    estimates, covariance, _ = ascend(of_rows, start, floors(truth), np.ones(start.shape, dtype=bool))
    return truth.with_estimates(estimates), covariance
