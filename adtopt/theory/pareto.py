"""Pareto filters. Less is better, and the rows come in the order of a first criterion."""

import math

import numpy as np


def is_record_low(values: np.ndarray) -> np.ndarray:
    """For one further criterion: whether each value is below all those before it."""
    return np.diff(np.minimum.accumulate(values), prepend=math.inf) < 0


def undominated(rows: np.ndarray, most: float = math.inf) -> list[int]:
    """For several: the places of the first `most` rows that no earlier row matches in every column."""
    left, kept = np.arange(len(rows)), list[int]()
    while left.size and len(kept) < most:
        kept.append(int(left[0]))
        left = left[(rows[left] < rows[left[0]]).any(axis=1)]
    return kept
