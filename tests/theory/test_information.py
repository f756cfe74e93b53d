"""Every information matrix equals the covariance of simulated scores, taken from SciPy's densities."""

import numpy as np
import pytest
from scipy import stats

from adtopt.theory import acceptance, censoring, steps
from adtopt.theory.process import POWERS, Model
from tests.simulated import increments

DRAWS = 200_000


def assert_matches_scores(information, log_density, theta):
    theta = np.asarray(theta, dtype=float)
    scores = np.array(
        [
            (log_density(theta + step) - log_density(theta - step)) / (2 * step.sum())
            for step in np.diag(1e-5 * theta)
        ]
    )
    products = scores[:, None] * scores[None]
    assert (np.abs(products.mean(axis=-1) - information) < 4.5 * products.std(axis=-1) / DRAWS**0.5).all()


@pytest.mark.parametrize("process", POWERS)
@pytest.mark.parametrize("index", [0, 0.5, 1, 1.5])
def test_constant_stress(process, index):
    s, interval, truth = 0.6, 2.0, (-0.8, 1.5, -0.3)

    def moments(theta):
        rate = np.exp(theta[0] + theta[1] * s)
        return rate * interval, (np.exp(theta[2]) * rate**index) ** 2 * interval

    x = increments(np.random.default_rng(1), process, *(np.full(DRAWS, moment) for moment in moments(truth)))

    def log_density(theta):
        mean, variance = moments(theta)
        if process == "gamma":
            return stats.gamma.logpdf(x, mean**2 / variance, scale=variance / mean)
        if process == "wiener":
            return stats.norm.logpdf(x, mean, variance**0.5)
        return stats.invgauss.logpdf(x, variance / mean**2, scale=mean**3 / variance)

    assert_matches_scores(Model(POWERS[process], *truth, index).information(s, interval), log_density, truth)


def test_step_stress():
    x, interval = np.array([0, 0.5, 1]), np.array([4.0, 2, 3])
    draws = np.random.default_rng(2).normal((0.02 + 0.2 * x) * interval, 0.03 * interval**0.5, (DRAWS, 3))

    def log_density(theta):
        return stats.norm.logpdf(draws, (theta[0] + theta[1] * x) * interval, theta[2] * interval**0.5).sum(
            axis=1
        )

    assert_matches_scores(steps.information(x, interval, 3, 0.03**2), log_density, (0.02, 0.2, 0.03))


@pytest.mark.parametrize("eta", [-2, 0, 1.5])
def test_censored_times(eta):
    f, truth = np.array([1, 0.4, 0.7]), np.array([5.5, 6, 3, 0.8])
    logs, stop = np.random.default_rng(3).normal(f @ truth[:3], 0.8, DRAWS), f @ truth[:3] + 0.8 * eta

    def log_density(theta):
        law = stats.norm(f @ theta[:3], theta[3])
        return np.where(logs < stop, law.logpdf(logs), law.logsf(stop))

    assert_matches_scores(censoring.information(f[None], np.array([eta]), 1) / 0.8**2, log_density, truth)


@pytest.mark.parametrize("rate", [7e-4, -7e-4])
def test_acceptance(rate):
    times, truth = np.array([0, 5.0, 12, 48]), np.array([rate, 4.5e-4, 0.6])
    draws = np.random.default_rng(4).normal(
        -rate * np.diff(times**0.6), 4.5e-4 * np.diff(times**0.6) ** 0.5, (DRAWS, 3)
    )

    def log_density(theta):
        spans = np.diff(times ** theta[2])
        return stats.norm.logpdf(draws, -theta[0] * spans, theta[1] * spans**0.5).sum(axis=1)

    assert_matches_scores(acceptance.information(truth, times[:-1], times[1:], 1), log_density, truth)
