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
    """Move the `shares` of inspections to the two end `levels`, which is as good under every criterion.

    That is Proposition 1. The new shares keep the mean stress, and can only widen its spread.

    Examples
    --------
    >>> adtopt.two_level_shares(levels=[0, 0.5, 1], shares=[0.25, 0.5, 0.25])
    [0.5, 0.0, 0.5]
    """
    x = _checked(levels)
    high = float((np.average(x, weights=np.asarray(shares, dtype=float)) - x[0]) / (x[-1] - x[0]))
    return [1 - high, *[0.0] * (len(x) - 2), high]


def optimal_shares(levels: ArrayLike, criterion: str) -> list[float]:
    """The best shares of inspections at standardised `levels`, if they need not be whole (Proposition 2).

    The `criterion` is determinant, trace, mean-life or quantile. No floor or cap may bind.

    Examples
    --------
    >>> adtopt.optimal_shares([0.25, 0.5, 0.75], "mean-life")
    [0.75, 0.0, 0.25]
    """
    x = _checked(levels)
    low, high = float(x[0]), float(x[-1])
    for_life = high / (low + high)
    for_trace = 1 / (1 + math.sqrt((low**2 + 1) / (high**2 + 1)))  # the paper's, without its cancellation
    rules = {"determinant": 0.5, "trace": for_trace, "mean-life": for_life, "quantile": for_life}
    if criterion not in rules:
        raise InputError(f'criterion is "{criterion}"; {suggestion(criterion, rules)}')
    return [rules[criterion], *[0.0] * (len(x) - 2), 1 - rules[criterion]]
