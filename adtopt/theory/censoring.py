"""A normal log life, censored at the standardised time η (Wu 2019, section 3.2).

One observation with regressors f carries the information [[A·f·fᵀ, B·f], [B·fᵀ, C]] / σ².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from adtopt.theory.ascent import Score, invert, maximise
from adtopt.theory.numbers import Real, transposed

_SPACING, _NODES = 0.6, 8
_FAR, _QUADRATURE = 12, 64  # standard deviations, and Gauss–Legendre nodes between two censoring times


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
    top = transposed(a[..., None] * f) @ f
    side = (b[..., None, :] @ f)[..., 0, :]
    bottom = np.concatenate([side, c.sum(-1)[..., None]], axis=-1)
    return np.concatenate([np.concatenate([top, side[..., None]], axis=-1), bottom[..., None, :]], axis=-2)


def gain(eta: Real, mean: Real, spread: Real) -> Real:
    """q = zᵀM·z of one observation, where `mean` is fᵀz and `spread` is the part of z for σ."""
    a, b, c = exact_terms(eta)
    return (a * mean**2 + c * spread**2) * (1 + 1e-13) + 2 * b * mean * spread  # rounding must not lower it


@dataclass(frozen=True, eq=False)
class Cells:
    """Bounds on q where η and the mean u each lie in a range (least, most), and the spread v is given.

    With r = λ(η) − η for the hazard λ, which is positive, falls and is convex, and with w = u·r + v·(1 +
    η·r),

        ∂q/∂η = φ·w²,      ∂²q/∂η² = φ·w·(2·∂w/∂η − η·w),      ∂²q/∂η∂u = 2·φ·w·r,      ∂²q/∂u² = 2·A.
    """

    eta: tuple[np.ndarray, np.ndarray]
    mean: tuple[np.ndarray, np.ndarray]
    spread: np.ndarray

    def most(self) -> np.ndarray:
        """q rises with η, and is convex in u."""
        return gain(self.eta[1], np.array(self.mean), self.spread).max(axis=0)

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The most of −∂²q/∂η², the most of |∂²q/∂η∂u|, and the least of ∂²q/∂u²."""
        (least, most), v = self.eta, self.spread
        rate = hazard(least)
        r = rate - least  # at its largest
        fall = 1 - rate * r  # −r′, at its largest
        # w = r·t + v and ∂w/∂η = r′·t + v·r, where t = u + v·η.
        turns = v * least, v * most
        t = self.mean[0] + np.minimum(*turns), self.mean[1] + np.maximum(*turns)
        w = np.max([np.abs(side * end + v) for side in (r, hazard(most) - most) for end in t], axis=0)
        slope = fall * np.maximum(np.abs(t[0]), np.abs(t[1])) + np.abs(v) * r
        height = density(np.clip(0, least, most))
        by_eta = height * w * (2 * slope + np.maximum(0, most) * w)
        return by_eta, 2 * height * w * r, 2 * (special.ndtr(least) + density(least) * r)

    def bend(self, by_eta: Real, by_mean: Real) -> np.ndarray:
        """The most that −q″ can be, along a line on which η and u change at these rates."""
        along_eta, across, along_mean = self._sizes
        of_both = 2 * np.abs(by_eta * by_mean) * across
        return np.maximum(0, by_eta**2 * along_eta + of_both - by_mean**2 * along_mean)


def covariance_on_one_path(eta: np.ndarray, mean: np.ndarray, spread: float) -> np.ndarray:
    """The covariance of zᵀ·score among a unit's thresholds, if one normal draw gives all its times."""
    ends = np.concatenate([[-_FAR], np.sort(eta).clip(-_FAR, _FAR), [_FAR]])
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE)
    half = np.diff(ends)[:, None] / 2
    draw, weights = (ends[:-1, None] + half * (nodes + 1)).reshape(-1, 1), (half * weights).ravel()
    scores = np.where(draw < eta, mean * draw + spread * (draw**2 - 1), (mean + spread * eta) * hazard(eta))
    return (weights * density(draw[:, 0]) * scores.T) @ scores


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
