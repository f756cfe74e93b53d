"""A normal log life, censored at the standardised time η (Wu 2019, section 3.2).

One observation with regressors f carries the information [[A·f·fᵀ, B·f], [B·fᵀ, C]] / σ².
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from adtopt.theory.likelihood import Score, invert, maximise
from adtopt.theory.numbers import Real

_SPACING, _NODES = 0.6, 8


def density(eta: Real, exp: Callable[[Real], Real] = np.exp) -> Real:
    return exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)


def hazard(eta: Real) -> Real:
    """φ / (1 − Φ), which stays finite where both underflow."""
    return math.sqrt(2 / math.pi) / special.erfcx(np.maximum(eta, -37) / math.sqrt(2))


def terms(eta: Real, failed: Real, height: Real, rate: Real) -> tuple[Real, Real, Real]:
    """A, B and C from η, Φ, φ and the hazard."""
    excess = height * (rate - eta)
    return failed + excess, eta * excess - height, 2 * failed + eta * (eta * excess - height)


def exact_terms(eta: Real) -> tuple[Real, Real, Real]:
    return terms(eta, special.ndtr(eta), density(eta), hazard(eta))


def tail_sum(eta: Real) -> Real:
    """The rational part R of Φ(−η) = φ(η)·R(η) + (1 − tanh(c·η)) / 2.

    This is the midpoint rule on the integral for erfc, with its pole correction. It holds for either sign
    of η, and its relative error stays below 1e-8 in both tails.
    """
    nodes = (np.arange(_NODES) + 0.5) * _SPACING
    weights = 2 * _SPACING / math.sqrt(math.pi) * np.exp(-(nodes**2))
    square = eta**2
    return eta * sum(float(w) / (square + 2 * float(t) ** 2) for w, t in zip(weights, nodes, strict=True))


def algebraic_terms(
    eta: Real, height: Real, ratio: Real, tanh: Callable[[Real], Real] = np.tanh
) -> tuple[Real, Real, Real]:
    """A, B and C from η, φ and `tail_sum`, by functions that Pyomo has."""
    pole, tail = tanh(math.pi / math.sqrt(2) / _SPACING * eta), height * ratio
    return terms(eta, (1 + pole) / 2 - tail, height, height / ((1 - pole) / 2 + tail + 1e-90))


def information(f: np.ndarray, eta: np.ndarray, count: Real) -> np.ndarray:
    """σ² times the information in (coefficients, σ), summed over the cells along the last axis of η."""
    a, b, c = (count * term for term in exact_terms(eta))
    top = np.einsum("...c,...ci,...cj->...ij", a, f, f)
    side = np.einsum("...c,...ci->...i", b, f)
    bottom = np.concatenate([side, c.sum(-1)[..., None]], axis=-1)
    return np.concatenate([np.concatenate([top, side[..., None]], axis=-1), bottom[..., None, :]], axis=-2)


def score(f: np.ndarray, times: np.ndarray, failed: np.ndarray, theta: np.ndarray) -> Score:
    """The score of log `times` at rows of (coefficients / σ, 1 / σ), in which it is concave."""
    regressors = np.concatenate([np.broadcast_to(-f, (*times.shape, f.shape[-1])), times[..., None]], axis=-1)
    z = np.einsum("rni,ri->rn", regressors, theta)
    rate, failures = hazard(z), failed.sum(-1)
    height = np.where(failed, -(z**2) / 2 - math.log(2 * math.pi) / 2, special.log_ndtr(-z)).sum(-1)
    gradient = -np.einsum("rn,rni->ri", np.where(failed, z, rate), regressors)
    curvature = (regressors * np.where(failed, 1, rate * (rate - z))[..., None]).swapaxes(1, 2) @ regressors
    gradient[:, -1] += failures / theta[:, -1]
    curvature[:, -1, -1] += failures / theta[:, -1] ** 2
    return height + failures * np.log(theta[:, -1]), gradient, curvature


def fit(f: np.ndarray, times: np.ndarray, failed: np.ndarray, start: np.ndarray) -> tuple[Real, Real, Real]:
    """Estimates of (coefficients, σ), their covariance and the log-likelihood, for each row of `times`."""
    first = np.tile(np.append(start[:-1], 1) / start[-1], (len(times), 1))
    theta, covariance, height = maximise(lambda theta: score(f, times, failed, theta), first)
    # Without failures in enough cells, the likelihood only levels off, and has no top.
    seen = invert(np.einsum("rn,ni,nj->rij", failed.astype(float), f, f))
    theta[np.isnan(seen[:, 0, 0])] = np.nan
    sigma = 1 / theta[:, -1:]
    estimate = np.concatenate([theta[:, :-1] * sigma, sigma], axis=-1)
    jacobian = np.diag([1.0] * f.shape[-1] + [0.0]) * sigma[..., None]
    jacobian[:, :, -1] = -estimate * sigma
    return estimate, jacobian @ covariance @ jacobian.swapaxes(1, 2), height
