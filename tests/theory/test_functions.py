"""Lifetimes, algebraic stand-ins for special functions, bounds, and the acceptance time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from adtopt.theory import acceptance, censoring
from adtopt.theory.lifetime import Target
from adtopt.theory.precision import GAMMA_BEND, Precision
from adtopt.theory.process import Model, algebraic_gamma_weight, gamma_weight
from adtopt.theory.stress import StressScale, convert
from tests import oracles

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def failure_probability(law, time, rate, sigma, threshold):
    mean, variance = rate * time, sigma**2 * time
    if law == "wiener":
        return stats.invgauss.cdf(time, sigma**2 / (rate * threshold), scale=threshold**2 / sigma**2)
    if law == "gamma":
        return stats.gamma.sf(threshold, mean**2 / variance, scale=variance / mean)
    if law == "inverse-gaussian":
        return stats.invgauss.sf(threshold, variance / mean**2, scale=mean**3 / variance)
    return stats.norm.sf(threshold, mean, variance**0.5)


@pytest.mark.parametrize("law", ["wiener", "gamma", "inverse-gaussian", "birnbaum-saunders"])
@pytest.mark.parametrize("quantile", [0.01, 0.5, None])
@pytest.mark.parametrize(("sigma", "power"), [(0.1, 1), (0.6, 1), (0.3, 0.6)])
def test_life_and_its_gradient(law, quantile, sigma, power):
    def life(log_rate, log_sigma):
        def failed(time):
            return failure_probability(law, time, np.exp(log_rate), np.exp(log_sigma), 5)

        if quantile:
            return optimize.brentq(lambda time: failed(time) - quantile, 1e-3, 1e4, xtol=1e-13) ** (1 / power)
        return integrate.quad(
            lambda time: (1 - failed(time)) * time ** (1 / power - 1) / power,
            0,
            900,
            points=[15, 25, 35, 80],
            epsrel=1e-11,
        )[0]

    point = np.log([0.2, sigma])
    slopes = [np.log(life(*point + step) / life(*point - step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    assert Target(law, 5, quantile, power).life(*point) == pytest.approx(
        (life(*point), *slopes), rel=1e-5, abs=1e-6
    )


def test_the_gamma_weight_and_its_algebraic_form():
    k = np.geomspace(1e-8, 1e3, 20_001)
    exact = k**2 * special.polygamma(1, k) - k
    assert np.abs(gamma_weight(k) - exact).max() < 1e-10
    assert np.abs(algebraic_gamma_weight(k) - exact).max() < 1e-7
    assert gamma_weight(1e12) == pytest.approx(0.5, abs=1e-11)


def test_the_bound_on_the_bend_of_the_gamma_weight():
    logs = np.linspace(-20, 20, 4001)
    slope = np.gradient(weight := gamma_weight(np.exp(logs)), logs)
    assert (2 * slope**2 / weight - np.gradient(slope, logs)).max() < GAMMA_BEND


def test_censoring_terms_hold_far_into_both_tails():
    eta = np.linspace(-35, 35, 7001)
    height = stats.norm.pdf(eta)
    exact = np.array(
        censoring.terms(
            eta, special.ndtr(eta), height, np.exp(stats.norm.logpdf(eta) - special.log_ndtr(-eta))
        )
    )
    for found in (
        censoring.exact_terms(eta),
        censoring.algebraic_terms(eta, height, censoring.tail_sum(eta)),
    ):
        assert (np.abs(found - exact) / np.abs(exact).max(axis=0)).max() < 1e-8


models = st.builds(
    Model,
    st.sampled_from([0, 1.5, 2, 3]),
    st.floats(-4, 1),
    st.floats(0, 8),
    st.floats(-2, 1),
    st.floats(0, 1.5),
)


@seeded
@given(models, st.floats(0.05, 0.95), st.floats(0, 0.7), st.floats(0.1, 30))
def test_the_variance_is_that_of_the_matrix(model, share, low, interval):
    shares, s, h = np.array([share, 1 - share]), np.array([low, 1]), np.array([-0.9, 0, -0.4])
    information = np.tensordot(shares, oracles.reading_information(model, s, interval), 1)
    rounding = 1e-9 + 1e-14 * np.linalg.cond(information)
    assert Precision(model, -0.9, -0.4).variance(shares, s, interval) == pytest.approx(
        h @ np.linalg.solve(information, h), rel=rounding
    )


@seeded
@given(models, st.floats(0.05, 0.95), st.floats(0, 0.9), st.floats(0, 1), st.booleans())
def test_no_stress_or_interval_rises_above_the_peak(model, share, low, fraction, guessed):
    precision, high = Precision(model, -0.9, -0.4), low + (1 - low) * fraction
    z = precision.direction(np.array([share, 1 - share]), np.array([0.2, 1]), 2.0)
    s = np.linspace(low, high, 2001)
    gains = [
        precision.gain(z[:, None], s, precision.weights(s, interval)).max() for interval in (2.0, 2.1, 2.2)
    ]
    near = np.array((2 * low + high) / 3) if guessed else None
    assert precision.peak(z, (2.0, 2.2), np.array(low), np.array(high), near) >= max(gains) * (1 - 1e-12)


@pytest.mark.parametrize(
    ("relation", "unit", "use", "top", "middle"),
    [
        ("linear", "", 10, 40, 25),
        ("exponential", "V", 10, 40, 25),
        ("power", "mA", 10, 40, 20),
        ("arrhenius", "K", 300, 600, 400),
        ("arrhenius", "°F", 80.33, 620.33, 260.33),
    ],
)
def test_stress_scales(relation, unit, use, top, middle):
    scale = StressScale(relation, unit, use, top)
    assert scale.standardise([use, middle, top]) == pytest.approx([0, 0.5, 1])
    assert scale.physical([0, 0.5, 1]) == pytest.approx([use, middle, top])


def test_only_temperatures_convert():
    assert (convert(212, "degF", "Celsius"), convert(5, "mA", "mA"), convert(5, "mA", "V")) == pytest.approx(
        (100, 5, None)
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("sigma", "discriminant"), [(4.5e-4, 1), (1e-2, -1), (None, 0)])
def test_the_acceptance_time_minimises_the_mismatch(sign, sigma, discriminant):
    rate0, sigma0, rate1, tau0 = sign * 1.2e-4, 1.5e-4, sign * 7e-4, 1000**0.55

    def relative_discriminant(sigma):
        p, q = (
            (sigma**2 - 2 * rate1 * rate0 * tau0) / (2 * rate1**2),
            sigma * sigma0 * tau0**0.5 / (2 * rate1**2),
        )
        return -4 * p**3 / (27 * q**2) - 1

    sigma = sigma or optimize.brentq(relative_discriminant, 4.5e-4, 1e-2, xtol=1e-18)
    assert np.sign(round(relative_discriminant(sigma), 9)) == discriminant

    def mismatch(log_time):
        tau = np.exp(0.6 * log_time)
        return (rate1 * tau - rate0 * tau0) ** 2 + (sigma * tau**0.5 - sigma0 * tau0**0.5) ** 2

    direct = np.exp(optimize.minimize_scalar(mismatch, bounds=(-12, 8), options={"xatol": 1e-10}).x)
    found = acceptance.matching_time(np.array([rate0, sigma0, 0.55]), np.array([rate1, sigma, 0.6]), 1000)[0]
    assert found == pytest.approx(direct, rel=1e-5)


@pytest.mark.parametrize("rate", [7e-4, -7e-4])
def test_the_pass_probability_matches_simulated_paths(rate):
    spans = np.diff(np.linspace(0, 30, 11) ** 0.6)
    change = np.expm1(
        np.random.default_rng(5).normal(-rate * spans, 4.5e-4 * spans**0.5, (100_000, 10)).sum(axis=1)
    )
    passed = np.mean((change >= -0.006) & (change <= 0.005))
    assert acceptance.pass_probability((rate, 4.5e-4, 0.6), 30, -0.006, 0.005) == pytest.approx(
        passed, abs=0.005
    )
