"""Fisher scoring for many fits at once, whose parameters may be held fixed, or have floors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Stopping(NamedTuple):
    """Distances from the top are squared, and in standard errors."""

    most_steps: int
    at_the_top: float  # to stop
    near_the_top: float  # to count as a fit
    shortest_step: float


USUAL = Stopping(300, 1e-8, 1e-3, 1e-8)
STRICT = Stopping(500, 1e-10, 1e-4, 1e-9)
SUFFICIENT_RISE = 0.1  # of what the gradient promises; a step that gains less is halved

Score = tuple[np.ndarray, np.ndarray, np.ndarray]  # log-likelihood, its gradient, and the information
Tops = tuple[np.ndarray, np.ndarray, np.ndarray]  # estimates, their covariances, and log-likelihoods
RowScore = Callable[[np.ndarray, np.ndarray], Score]  # at some rows of parameters, given with their numbers


def ascend(
    score: RowScore,
    start: np.ndarray,
    floor: np.ndarray | float = -np.inf,
    is_free: np.ndarray | None = None,
    stop: Stopping = USUAL,
) -> Tops:
    """Climb from each row of `start`. A fit that fails has NaN, and a parameter that is held no variance."""
    is_free = np.ones(start.shape, dtype=bool) if is_free is None else is_free
    theta, length, left = start.copy(), np.ones(len(start)), np.full(len(start), np.inf)
    rows = np.arange(len(start))  # those that are still moving
    with np.errstate(all="ignore"):
        height, gradient, information = score(theta, rows)
        for _ in range(stop.most_steps):
            step = _step(information[rows], gradient[rows], ~is_free[rows], theta[rows] <= floor)
            left[rows] = (step * gradient[rows]).sum(axis=1)
            moving = (left[rows] > stop.at_the_top) & (length[rows] > stop.shortest_step)
            if not (rows := rows[moving]).size:
                break
            trial = _stopped_at(floor, theta[rows], step[moving] * length[rows, None])
            new, promised = score(trial, rows), ((trial - theta[rows]) * gradient[rows]).sum(axis=1)
            better = new[0] >= height[rows] + SUFFICIENT_RISE * promised - 1e-14 * np.abs(height[rows])
            for old, value in zip((theta, height, gradient, information), (trial, *new), strict=True):
                old[rows[better]] = value[better]
            length[rows] = np.where(better, np.minimum(1, 2 * length[rows]), length[rows] / 2)
        covariance = invert(_apart(information, ~is_free)) * is_free[:, :, None]
    failed = ~((left < stop.near_the_top) & np.isfinite(height) & np.isfinite(covariance).all((1, 2)))
    theta[failed] = covariance[failed] = height[failed] = np.nan
    return theta, covariance, height


def maximise(score: Callable[[np.ndarray], Score], start: np.ndarray) -> Tops:
    """Likewise, with a score of all rows at once. It ends near enough to take differences of the heights."""
    theta = start.copy()

    def of_rows(trial: np.ndarray, rows: np.ndarray) -> Score:
        theta[rows] = trial
        height, gradient, information = score(theta)
        return height[rows], gradient[rows], information[rows]

    return ascend(of_rows, start, stop=STRICT)


def invert(information: np.ndarray) -> np.ndarray:
    """Invert a stack of information matrices. One that is singular comes back as NaN."""
    with np.errstate(all="ignore"):
        root = np.sqrt(np.einsum("...ii->...i", information))
        scale = root[..., :, None] * root[..., None, :]
        unit = information / scale
        usable = np.isfinite(unit).all((-1, -2))
        identity = np.eye(information.shape[-1])
        unit = np.where(usable[..., None, None], unit, identity)
        usable &= np.linalg.eigvalsh(unit)[..., 0] > 1e-13
        inverse = np.linalg.inv(np.where(usable[..., None, None], unit, identity)) / scale
    return np.where(usable[..., None, None], inverse, np.nan)


def _apart(information: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    """The information, with the identity in the rows and columns of the parameters that are held."""
    return np.where(is_held[:, :, None] | is_held[:, None, :], np.eye(is_held.shape[1]), information)


def _step(
    information: np.ndarray, gradient: np.ndarray, is_fixed: np.ndarray, at_floor: np.ndarray
) -> np.ndarray:
    """A parameter at its floor is held there, if the gradient or the step points down."""
    is_held = is_fixed | (at_floor & (gradient < 0))
    while True:
        step = np.einsum("rij,rj->ri", invert(_apart(information, is_held)), np.where(is_held, 0, gradient))
        step[is_held] = 0
        if not (sinking := at_floor & (step < 0)).any():
            return step
        is_held |= sinking


def _stopped_at(floor: np.ndarray | float, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A step, as far as the first floor."""
    room = np.where(theta + step < floor, (floor - theta) / step, np.inf)
    share = room.min(axis=1, keepdims=True).clip(max=1)
    return np.where(room <= share, floor, theta + share * step)
