"""Maximum likelihood for constant-stress increments, for one data set or many at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from adtopt.theory.ascent import Score
from adtopt.theory.numbers import Real
from adtopt.theory.process import Model


@dataclass(frozen=True)
class Groups:
    """Increments summarised by stress and interval. The last axis runs over groups."""

    s: np.ndarray
    interval: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    # Σ(x − x̄)² for Wiener, Σ(ln x̄ − ln x) for gamma, Σ(1/x − 1/x̄) for inverse Gaussian.
    scatter: np.ndarray
    log_sum: Real = 0.0  # Σ ln x over all groups, which only shifts the log-likelihood


def simulate(
    model: Model, s: Real, interval: float, count: Real, rng: np.random.Generator, size: int
) -> Groups:
    """`size` simulated data sets, each with `count` increments at each stress."""
    s, count = np.asarray(s, dtype=float), np.asarray(count)
    mean, shape = model.mean(s, interval), model.shape(s, interval)
    if model.process == "gamma":
        # In logarithms, because increments of a small shape underflow.
        logs = np.zeros((2, size, len(s)))
        for level, (k, total) in enumerate(zip(shape, count, strict=True)):
            logs[0, :, level] = -np.inf
            for done in range(0, total, 4096):
                draws = (size, min(4096, total - done))
                sample = np.log(rng.gamma(k + 1, size=draws)) - rng.exponential(size=draws) / k
                logs[0, :, level] = np.logaddexp(logs[0, :, level], special.logsumexp(sample, axis=1))
                logs[1, :, level] += sample.sum(axis=1)
        log_mean = logs[0] - np.log(count)
        means, scatter = np.exp(log_mean) * mean / shape, count * log_mean - logs[1]
    else:  # here the two statistics are independent, with known distributions
        chi = 2 * rng.gamma((count - 1) / 2, size=(size, len(s)))
        if model.process == "wiener":
            means, scatter = rng.normal(mean, mean / np.sqrt(shape * count), chi.shape), chi * mean**2 / shape
        else:
            means, scatter = rng.wald(mean, mean * shape * count, chi.shape), chi / (mean * shape)
    return Groups(s, np.full(len(s), interval), count, means, scatter)


def score(template: Model, data: Groups, theta: np.ndarray) -> Score:
    """At each row (δ1, δ2, ln a) of `theta`, for the process and the index of `template`."""
    model = with_parameters(template, theta[:, None, :])
    mean, k, n = model.mean(data.s, data.interval), model.shape(data.s, data.interval), data.count
    ratio = data.mean / mean
    if model.process == "gamma":
        misfit = n * (ratio - 1 - np.log(np.maximum(ratio, 1e-300))) + data.scatter
        height = (n * (k * np.log(k) - k - special.gammaln(k)) - k * misfit).sum(-1) - data.log_sum
        by_dispersion = k * (n * (np.log(k) - special.digamma(k)) - misfit)
    else:
        if model.process == "wiener":
            misfit = n * (ratio - 1) ** 2 + data.scatter / mean**2
            precision, shift = k / mean**2, np.zeros(())
        else:
            misfit = n * (ratio - 1) ** 2 / ratio + data.scatter * mean
            precision, shift = k * mean, data.log_sum
        height = (n * np.log(precision / (2 * np.pi)) - k * misfit).sum(-1) / 2 - 1.5 * shift
        by_dispersion = (n - k * misfit) / 2
    f = np.stack([np.ones_like(data.s), data.s, np.zeros_like(data.s)], axis=-1)
    g = model.coupling * f - [0, 0, 2]
    gradient = (k * n * (ratio - 1)) @ f + by_dispersion @ g
    on_f, on_g = (n * k)[..., None] * f, (n * model.weight(k))[..., None] * g
    return height, gradient, f.T @ on_f + g.T @ on_g


def with_parameters(template: Model, theta: np.ndarray) -> Model:
    return replace(template, log_rate=theta[..., 0], acceleration=theta[..., 1], log_factor=theta[..., 2])
