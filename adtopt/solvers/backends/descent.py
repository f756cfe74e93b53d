"""One run of a local method, in units that suit its starting point."""

import numpy as np

from adtopt.solvers.backends.smooth import Smooth
from adtopt.solvers.interface.request import Request
from adtopt.solvers.numerics.recheck import TOLERANCE
from adtopt.solvers.numerics.scaling import NEGLIGIBLE, comfortable

_SIMILAR = 100  # units within this factor of each other serve equally well


class Descent:
    """A smooth program over y = x / unit, from `start` and within `lower` and `upper`.

    Row 0 is the objective, and each row is divided by its size at the start where that is extreme.
    """

    def __init__(
        self,
        smooth: Smooth,
        x: np.ndarray,
        box: tuple[np.ndarray, np.ndarray],
        unit: np.ndarray,
        request: Request,
    ) -> None:
        self.smooth, self.box, self.request = smooth, box, request
        self.x = x = x.clip(*box)
        # A variable that is small because it lies against zero keeps its unit, so that it can leave again.
        ratio, resting = np.abs(x) / unit, (box[0] == 0) | (box[1] == 0)
        self.unit = unit * np.where((ratio < NEGLIGIBLE) | (resting & (ratio < 1)), 1.0, comfortable(ratio))
        self.start, self.lower, self.upper = x / self.unit, box[0] / self.unit, box[1] / self.unit
        self.jacobian_entries, self.hessian_entries = smooth.jacobian_entries, smooth.hessian_entries

        values, (rows, columns) = smooth.values(x), smooth.jacobian_entries
        slopes = np.nan_to_num(np.abs(smooth.jacobian(x)), posinf=0.0)
        reach = np.maximum(np.abs(x), self.unit)
        self._sizes = np.maximum(np.abs(values), np.bincount(rows, slopes * reach[columns], len(values)))
        self.row_unit = comfortable(self._sizes)
        objective = abs(values[0]) or self._sizes[0]
        self.row_unit[0] = max(objective, 1e-3 * self._sizes[0]) if 0 < objective < np.inf else 1.0
        self.row_lower = smooth.row_lower / self.row_unit[1:]
        self.row_upper = smooth.row_upper / self.row_unit[1:]
        self._by_slope = self.unit[columns] / self.row_unit[rows]
        self._by_bend = self.unit[self.hessian_entries[0]] * self.unit[self.hessian_entries[1]]

    def values(self, y: np.ndarray) -> np.ndarray:
        return self.smooth.values(y * self.unit) / self.row_unit

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        return self.smooth.jacobian(y * self.unit) * self._by_slope

    def hessian(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.smooth.hessian(y * self.unit, weights / self.row_unit) * self._by_bend

    def continued_from(self, y: np.ndarray) -> "Descent":
        return Descent(self.smooth, y * self.unit, self.box, self.unit, self.request)

    @property
    def objective_at_start(self) -> float:
        return float(self.smooth.values(self.x)[0])

    @property
    def starts_feasible(self) -> bool:
        values, slack = self.smooth.values(self.x), TOLERANCE * self._sizes[1:]
        fits = (values[1:] >= self.smooth.row_lower - slack) & (values[1:] <= self.smooth.row_upper + slack)
        return bool(fits.all() and np.isfinite(values).all())

    def has_units_like(self, other: "Descent") -> bool:
        ratios = np.append(self.unit / other.unit, self.row_unit / other.row_unit)
        return bool((np.abs(np.log(ratios)) <= np.log(_SIMILAR)).all())
