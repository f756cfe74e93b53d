"""Propositions 1 and 2 of Hu, Lee and Tang (2015), on standardised stress."""

import math

import numpy as np
from numpy.typing import ArrayLike

from adtopt.errors import InputError, suggestion


def _checked(levels: ArrayLike) -> np.ndarray:
    x = np.asarray(levels, dtype=float)
    if x.ndim != 1 or len(x) < 2 or not (x[0] >= 0 and (np.diff(x) > 0).all()):
        raise InputError("give at least two standardised levels, rising from 0 or more")
    return x


def two_level_shares(levels: ArrayLike, shares: ArrayLike) -> list[float]:
    """Proposition 1: shares at the two end levels that are at least as good under every criterion.

    They keep the mean stress, and can only widen its spread.
    """
    x = _checked(levels)
    high = float((np.average(x, weights=np.asarray(shares, dtype=float)) - x[0]) / (x[-1] - x[0]))
    return [1 - high, *[0.0] * (len(x) - 2), high]


def optimal_shares(levels: ArrayLike, criterion: str) -> list[float]:
    """Proposition 2: the best shares when inspections need not be whole, and no floor or cap binds."""
    x = _checked(levels)
    low, high = float(x[0]), float(x[-1])
    rules = {
        "determinant": 0.5,
        "trace": 1
        / (1 + math.sqrt((low**2 + 1) / (high**2 + 1))),  # the paper's quotient, without its cancellation
        "mean-life": high / (low + high),
        "quantile": high / (low + high),
    }
    if criterion not in rules:
        raise InputError(f'criterion is "{criterion}"; {suggestion(criterion, rules)}')
    return [rules[criterion], *[0.0] * (len(x) - 2), 1 - rules[criterion]]
