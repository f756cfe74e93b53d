"""Shares and whole units within limits. Arrays have a node on the first axis and a level on the second."""

import numpy as np

from adtopt.search.relaxations.nodes import HIGH, LOW


def projected(shares: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Shares within their limits that add up to 1. Each takes up the difference as far as it has room."""
    shares = shares.clip(limits[..., LOW], limits[..., HIGH])
    missing = 1 - shares.sum(axis=1, keepdims=True)
    room = np.where(missing > 0, limits[..., HIGH] - shares, shares - limits[..., LOW])
    return shares + missing * room / np.maximum(room.sum(axis=1, keepdims=True), np.abs(missing) + 1e-300)


def improved(shares: np.ndarray, gains: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """One step of the multiplicative algorithm. What a limit takes from one level, the others share."""
    least, most, wanted = limits[..., LOW], limits[..., HIGH], (shares + 1e-9) * np.sqrt(gains)
    wanted /= wanted.sum(axis=1, keepdims=True)
    for _ in range(shares.shape[1] - 2):
        allowed = wanted.clip(least, most)
        missing = 1 - allowed.sum(axis=1, keepdims=True)
        can_move = np.where(missing > 0, allowed < most, allowed > least)
        movable = (allowed * can_move).sum(axis=1, keepdims=True)
        wanted *= 1 + missing / np.maximum(movable, np.abs(missing) + 1e-300)
    return projected(np.where(np.isfinite(wanted), wanted, shares), limits)


def filled(limits: np.ndarray, total: np.ndarray | float, merit: np.ndarray) -> np.ndarray:
    """Give each level its fewest units, and the rest of `total` to the levels in the order of their merit."""
    fewest, order = limits[..., LOW], np.argsort(-merit, axis=1)
    room = np.take_along_axis(limits[..., HIGH] - fewest, order, axis=1)
    taken_before = room.cumsum(axis=1) - room
    extra = (total - fewest.sum(axis=1, keepdims=True) - taken_before).clip(0, room)
    return fewest + np.take_along_axis(extra, np.argsort(order, axis=1), axis=1)


def rounded(shares: np.ndarray, total: np.ndarray | float) -> np.ndarray:
    """Whole units, by the largest remainders."""
    fractional = shares * total
    nearest = np.stack([np.floor(fractional + 1e-9), np.ceil(fractional - 1e-9)], axis=-1)
    return filled(nearest, total, merit=fractional % 1)
