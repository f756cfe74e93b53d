"""Drifting paths ln(1 + R(t)) = −η·t^γ + σ·B(t^γ), and the time at which two such tests match.

Reconstructed from the prose of Tsai, Lin and Balakrishnan (2015). A test's parameters are (η, σ, γ).
"""

import numpy as np
from scipy import special

from adtopt.theory.ascent import Score, invert, maximise
from adtopt.theory.numbers import Real


def matching_time(standard: Real, accelerated: Real, end: float) -> tuple[Real, np.ndarray, np.ndarray]:
    """t*, and its gradient by the standard and by the accelerated parameters (along the last axis).

    w = t*^(γ1/2) is the one positive root of G = 2η1²·w³ + (σ1² − 2η1·η0·τ0)·w − σ1·σ0·√τ0.
    """
    (rate0, sigma0, power0), (rate1, sigma1, power1) = (
        np.moveaxis(p, -1, 0) for p in (standard, accelerated)
    )
    tau = end**power0
    cubic = 2 * rate1**2
    linear = sigma1**2 - 2 * rate1 * rate0 * tau
    constant = sigma1 * sigma0 * np.sqrt(tau)
    # G is convex for w > 0, so Newton's method falls monotonically from any point beyond the root.
    w = np.sqrt(np.maximum(-linear, 0) / cubic) + np.cbrt(constant / cubic)
    for _ in range(60):
        w = (2 * cubic * w**3 + constant) / (3 * cubic * w**2 + linear)
    time = w ** (2 / power1)
    factor = (-2 * time / (power1 * w * (3 * cubic * w**2 + linear)))[..., None]  # ∂t/∂G
    by_power0 = -(2 * rate1 * rate0 * tau * w + constant / 2) * np.log(end)
    by_standard = factor * np.stack([-2 * rate1 * tau * w, -constant / sigma0, by_power0], axis=-1)
    by_rate1, by_sigma1 = 4 * rate1 * w**3 - 2 * rate0 * tau * w, 2 * sigma1 * w - constant / sigma1
    by_accelerated = factor * np.stack([by_rate1, by_sigma1, 0 * w], axis=-1)
    by_accelerated[..., 2] = -time * np.log(time) / power1
    return time, by_standard, by_accelerated


def pass_probability(parameters: Real, time: float, lower: float, upper: float) -> float:
    """The probability that one unit's relative change lies within its limits at `time`."""
    rate, sigma, power = parameters
    low, high = (np.log1p([lower, upper]) + rate * time**power) / (sigma * time ** (power / 2))
    return float(
        special.ndtr(high) - special.ndtr(low) if low < 0 else special.ndtr(-low) - special.ndtr(-high)
    )


def stretch(start: np.ndarray, end: np.ndarray, power: Real) -> tuple[np.ndarray, np.ndarray]:
    """Δτ = end^γ − start^γ, and the derivative of its logarithm by γ."""
    before, after = start**power, end**power
    return after - before, (after * np.log(end) - special.xlogy(before, start)) / (after - before)


def information(parameters: np.ndarray, start: np.ndarray, end: np.ndarray, count: Real) -> np.ndarray:
    """The information of `count` increments over each span, summed over the spans."""
    rate, sigma, power = (parameters[..., part, None] for part in range(3))
    length, slope = stretch(start, end, power)
    zero = np.zeros_like(length)
    mean = np.stack([1 + zero, zero, rate * slope], axis=-1) * (np.sqrt(count * length) / sigma)[..., None]
    spread = np.stack([zero, 2 / sigma + zero, slope], axis=-1) * np.sqrt(count / 2 + zero)[..., None]
    return mean.swapaxes(-1, -2) @ mean + spread.swapaxes(-1, -2) @ spread


def fit(
    start: Real, end: Real, count: Real, mean: Real, scatter: Real, power: float
) -> tuple[Real, Real, Real]:
    """Estimates, covariances and log-likelihoods, from each span's mean increment and sum of squares.

    η and σ have closed forms given γ, so the search is over γ alone, from the guess `power`.
    """

    def complete(powers: np.ndarray) -> np.ndarray:
        length = stretch(start, end, powers)[0]
        rate = -(count * mean).sum(-1, keepdims=True) / (count * length).sum(-1, keepdims=True)
        squares = (scatter + count * (mean + rate * length) ** 2) / length
        return np.hstack([rate, np.sqrt(squares.sum(-1, keepdims=True) / count.sum()), powers])

    def score(powers: np.ndarray) -> Score:
        theta = complete(powers)
        rate, sigma = theta[:, :1], theta[:, 1:2]
        length, slope = stretch(start, end, powers)
        residual = mean + rate * length
        squares = (scatter + count * residual**2) / (sigma**2 * length)
        height = -(count * np.log(2 * np.pi * sigma**2 * length) + squares).sum(-1) / 2
        by_length = (squares - count) / 2 - count * residual * rate / sigma**2
        gradient = (slope * by_length).sum(-1, keepdims=True)
        curvature = 1 / invert(information(theta, start, end, count))[:, 2:, 2:]
        return np.where(powers[:, 0] > 0, height, -np.inf), gradient, curvature

    powers, _, height = maximise(score, np.full((len(mean), 1), float(power)))
    estimate = complete(powers)
    return estimate, invert(information(estimate, start, end, count)), height
