"""Measures of a reading's share of the daily limit, and their prices.

Two readings that each take over half of the limit cannot share a day, and nor can three that each take over a
third. Rounded shares say so in linear rows: whatever fits a day still sums to at most 1 (Fekete and Schepers
2001). They only count a reading of all of a run's units.
"""

import numpy as np
from scipy import sparse

from adtopt.campaign.lab.patterns import Windows

ROUNDINGS = (1, 2)


def rounded_shares(units: np.ndarray | float, most: float) -> np.ndarray:
    """Each rounding along a new first axis. None falls as the units rise."""
    shares = []
    for k in ROUNDINGS:
        whole, rest = np.divmod((k + 1) * np.asarray(units), most)
        shares.append(np.where(rest == 0, whole / (k + 1), whole / k))
    return np.array(shares)


def rounded_limits(left: np.ndarray, most: float) -> np.ndarray:
    """By (rounding, day), when so many readings are left."""
    return 1 - rounded_shares(most - left, most)


def full_readings(windows: Windows) -> sparse.csr_array:
    """By (window, day): how often all the units are read."""
    readings = windows.readings
    whole = np.floor(readings.data + 1e-9)
    return sparse.csr_array((whole, readings.indices, readings.indptr), readings.shape)


class DayPrices:
    """By day: the price of one unit's reading, and then that of each rounded share."""

    def __init__(self, by_day: np.ndarray) -> None:
        self.by_day = by_day
        self._known: tuple[Windows, np.ndarray, np.ndarray | None] | None = None

    def of(self, windows: Windows) -> tuple[np.ndarray, np.ndarray | None]:
        """The same for all the readings of a run, by its window and by (window, rounding)."""
        if self._known is None or self._known[0] is not windows:
            prices = np.zeros((windows.readings.shape[1], len(self.by_day)))
            prices[: self.by_day.shape[1]] = self.by_day.T[: len(prices)]
            rounded = full_readings(windows) @ prices[:, 1:] if prices[:, 1:].any() else None
            self._known = windows, windows.readings @ prices[:, 0], rounded
        return self._known[1:]


class StationPrices:
    """The price of a unit of time at the stations, by (needs, further days, first day) of a reading."""

    def __init__(self, by_span: np.ndarray) -> None:
        self.by_span = np.pad(by_span, [(0, 0), (0, 1), (0, 1)])  # all beyond is free
        self._known: tuple[Windows, np.ndarray] | None = None

    def of(self, windows: Windows) -> np.ndarray:
        """By window: the price of all the readings of one unit."""
        if self._known is None or self._known[0] is not windows:
            demands, (_, widths, days) = windows.demands, self.by_span.shape
            spans = np.minimum(demands.more_days, widths - 1), np.minimum(demands.first_day, days - 1)
            prices = demands.work * self.by_span[demands.needs, *spans]
            self._known = windows, np.bincount(demands.row, prices, len(windows.low))
        return self._known[1]
