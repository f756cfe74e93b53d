"""The master of a constant-stress problem on its own: few schedules, and cuts over allocations
and stresses.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.constant_stress.block import assign_design
from adtopt.problems.constant_stress.designs import Designs
from adtopt.problems.shared.blocks import values
from adtopt.problems.shared.boxes import MAX_RELATIVE_LOSS, BoxRelaxation
from adtopt.problems.shared.schedules import INSPECTIONS, UNITS, Schedules
from adtopt.problems.shared.screening import Start
from adtopt.solvers.expressions import dot
from adtopt.solvers.propagation import ImpliedBounds
from adtopt.theory.stress import StressScale


class DesignCuts(BoxRelaxation):
    """Each level picks a *cell* of stress, and the shares of the units set the design's *efficiency* e:

        e ≤ Σ share_j · (peak of zᵀM z over cell j) / ceiling      for each direction z met so far
        loss ≥ u² / e,  through its tangents                        u² is the chosen box's loss at its ceiling

    Shares are kept apart for each band of intervals and each range of total units, so that one cut serves
    every schedule, and whole units follow exactly from shares.
    """

    proposals = 4

    def __init__(
        self, block: Any, space: Schedules, designs: Designs, scale: StressScale, boxes: Any, start: Start
    ) -> None:
        super().__init__(block, space, designs, boxes, start)
        self.designs, self.scale, self.layout, self.first = designs, scale, designs.layout, start
        self.breaks: list[np.ndarray] = []  # the ends of the cells, or the settings, of each level
        self.touching: dict[tuple[float, ...], None] = {}  # the (shares, stresses) at which cuts are exact
        self.tangents: set[float] = set()

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        super().prepare(bounds, gap)
        units, s = self.first.design
        self.breaks = []
        for level, (low, high) in enumerate(zip(*self.designs.stress, strict=True)):
            if (settings := self.layout.settings) is not None:
                self.breaks.append(settings[(settings >= low - 1e-9) & (settings <= high + 1e-9)])
                continue
            sharp = self.layout.middle is not None or low < s[level] < high
            near = np.array([0.001, 0.01, 0.05, 0.15] if sharp else [0.15]) * (high - low)
            self.breaks.append(np.array([low, high]))
            self._cut_cell(level, np.concatenate([s[level] - near, s[level] + near, [(low + high) / 2]]))
        self._touch(units, s)
        for odds in (1 / 10, 1 / 2, 2, 10):
            self._touch_shares(units * np.append(odds, np.ones(len(units) - 1)), s)
        self._add_tangents(self.first)
        return True

    def _cut_cell(self, level: int, points: np.ndarray) -> bool:
        old = self.breaks[level]
        points = points[(points > old[0]) & (points < old[-1])]
        points = np.unique(points[np.abs(points[:, None] - old).min(axis=1) > 1e-7])
        self.breaks[level] = np.sort(np.concatenate([old, points]))
        return points.size > 0

    def _touch_shares(self, units: np.ndarray, s: np.ndarray) -> bool:
        key = tuple(np.round([*(units / units.sum()), *s], 9))
        new = key not in self.touching and units.min() >= 0 and np.ptp(s[units > 0]) > 1e-6
        if new:
            self.touching[key] = None
        return bool(new)

    def _touch(self, units: np.ndarray, s: np.ndarray) -> bool:
        """Make the cuts exact at a design, and at those with one unit moved between its ends."""
        shift = np.eye(len(units))[0] - np.eye(len(units))[-1]
        near = [other for other in (units, units + shift, units - shift) if min(other[0], other[-1]) > 0]
        return any([self._touch_shares(other, s) for other in near])  # noqa: C419 - each must run

    def _add_tangents(self, plan: Start) -> bool:
        """Tangents of u² / e are indexed by u / e, which is the plan's relative loss over u."""
        box = np.repeat(plan.schedule[None, :, None], 2, axis=-1)
        ratio = plan.loss / self.reference / self._roots(box, self.designs.bands(self.space, box))[0][0]
        before = len(self.tangents)
        if ratio**2 < MAX_RELATIVE_LOSS:
            self.tangents |= {
                float(f"{ratio:.6g}"),
                *(1.015 ** (round(math.log(ratio, 1.015)) + np.arange(-4, 5))),
            }
        return len(self.tangents) > before

    def _roots(
        self, boxes: np.ndarray, banding: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """u for each box, and the ceiling of each band."""
        ceilings = self.designs.ceiling.free(banding[0])
        readings = boxes[:, INSPECTIONS, 1] * boxes[:, UNITS, 1]
        return np.minimum(
            1 / (readings * ceilings[banding[1]] * self.reference), MAX_RELATIVE_LOSS
        ) ** 0.5, ceilings

    @property
    def boxes(self) -> np.ndarray:
        return self.choices.regions.boxes[self.choices.shown]

    def build(self, master: Any) -> None:
        super().build(master)
        if not len(self.boxes):
            return
        listed = self.layout.settings is not None
        self.low = np.concatenate([ends if listed else ends[:-1] for ends in self.breaks])
        self.high = np.concatenate([ends if listed else ends[1:] for ends in self.breaks])
        self.level = np.repeat(
            np.arange(self.layout.count), [len(ends) - (not listed) for ends in self.breaks]
        )
        bands, band = banding = self.designs.bands(self.space, self.boxes)
        master.cell = pyo.Var(range(len(self.low)), within=pyo.Binary)
        master.share = pyo.Var(range(len(bands)), range(len(self.low)), bounds=(0, 1))
        self.cells = list(master.cell.values())
        shares = np.array(list(master.share.values()) + [None], dtype=object)[:-1].reshape(len(bands), -1)
        self._add_cells(master, shares)
        self._add_units(master, shares)
        master.in_band = pyo.ConstraintList()
        for number, row in enumerate(shares):
            master.in_band.add(dot(np.ones(len(row)), row) == dot(band == number, self.choices.choice))
        self._add_efficiency(master, shares, bands, *self._roots(self.boxes, banding))

    def _add_cells(self, master: Any, shares: np.ndarray) -> None:
        master.in_cell = rows = pyo.ConstraintList()
        physical = self.scale.expression(self.low), self.scale.expression(self.high)
        for level in range(self.layout.count):
            own = self.level == level
            rows.add(dot(own, self.cells) == 1)
            add_between(
                rows, self.block.standard_stress[level + 1], self.low * own, self.high * own, self.cells
            )
            add_between(rows, self.block.stress[level + 1], physical[0] * own, physical[1] * own, self.cells)
        for cell, column in zip(self.cells, shares.T, strict=True):
            rows.add(dot(np.ones(len(column)), column) <= cell)

    def _add_units(self, master: Any, shares: np.ndarray) -> None:
        totals, group = np.unique(self.boxes[:, UNITS], axis=0, return_inverse=True)
        levels = range(self.layout.count)
        master.share_of_total = split = pyo.Var(range(len(totals)), levels, bounds=(0, 1))
        master.whole_units = rows = pyo.ConstraintList()
        for number in range(len(totals)):
            rows.add(
                sum(split[number, level] for level in levels)
                == dot(group.ravel() == number, self.choices.choice)
            )
        for level in levels:
            column, own = (
                [split[number, level] for number in range(len(totals))],
                shares[:, self.level == level].ravel(),
            )
            rows.add(dot(np.ones(len(column)), column) == dot(np.ones(len(own)), own))
            add_between(rows, self.block.units[level + 1], totals[:, 0], totals[:, 1], column)

    def _add_efficiency(self, master: Any, shares: Any, bands: Any, roots: Any, ceilings: Any) -> None:
        precision, count = self.designs.precision, self.layout.count
        designs = np.array(list(self.touching)).reshape(-1, 2 * count)
        directions = precision.direction(designs[:, None, :count], designs[:, None, count:], bands[:, 1])
        directions = np.concatenate([self.designs.ceiling.direction(bands[:, 1])[None], directions])
        peaks = precision.peak(directions[:, :, None], (bands[:, :1], bands[:, 1:]), self.low, self.high)
        # A level that is used has a share of at least 1/n, so a larger coefficient would say no more.
        peaks = (peaks / ceilings[:, None]).clip(1e-8, self.boxes[:, UNITS, 1].max())
        master.efficiency = pyo.Var(range(len(bands)), bounds=(0, 1))
        master.cuts = pyo.ConstraintList()
        for cut in peaks:
            for efficiency, coefficients, row in zip(master.efficiency.values(), cut, shares, strict=True):
                master.cuts.add(dot(np.append(coefficients, -1), [*row, efficiency]) >= 0)
        master.root, master.total_efficiency = pyo.Var(), pyo.Var(bounds=(0, 1))
        master.root_of_box = pyo.Constraint(expr=master.root == dot(roots, self.choices.choice))
        master.all_bands = pyo.Constraint(expr=master.total_efficiency == sum(master.efficiency.values()))
        master.tangents = pyo.ConstraintList()
        wide = roots.min() * 1.15 ** np.arange(min(40, 12 + math.log(roots.max() / roots.min(), 1.15)))
        for ratio in sorted({*self.tangents, *wide[wide**2 < MAX_RELATIVE_LOSS]}):
            master.tangents.add(
                self.block.relative_loss >= 2 * ratio * master.root - ratio**2 * master.total_efficiency
            )

    def observe(self) -> None:
        super().observe()
        weights = np.array([cell.value for cell in self.cells])
        picked = [
            int(np.where(self.level == level, weights, -1).argmax()) for level in range(self.layout.count)
        ]
        self.cell = self.low[picked], self.high[picked]
        self.units = values(self.block.units).clip(0)
        self.s = self.layout.snap(
            self.scale.standardise(values(self.block.stress).clip(self.scale.use, self.scale.max))
        )
        self.s = self.s.clip(*self.cell)

    def _design(self, schedule: np.ndarray, within: Any = None) -> Start:
        """The master's allocation with the best stresses `within` a range, or a fitting one if
        it has none.
        """
        units = np.round(self.units)
        if units.sum() != schedule[UNITS] or np.abs(units - self.units).max() > 1e-4:
            return self.designs.best_of(self.space, schedule[None])
        interval = self.designs.interval(self.space, schedule[None])
        first = self.s
        if not self.layout.apart(units, self.layout.tidy(units, first)):
            low, high = within or self.designs.stress
            first = self.layout.snap(low + (high - low) * np.linspace(0, 1, len(units)))
        s = self.designs.polish(units[None], first[None], interval, within)
        loss = self.designs.variance(units[None], s, interval)[0] / schedule[INSPECTIONS]
        return Start(schedule, float(loss), (units, s[0]))

    def propose(self, attempt: int) -> None:
        """Ever closer to the master's own point, which is the likeliest to suit the rest of the model."""
        within = (None, None, self.cell, (self.s, self.s))[attempt]
        self.proposed = self._design(self.chosen[:, 0] if attempt == 1 else self.point, within)
        self.assign(self.proposed)

    def assign_rest(self, start: Start) -> None:
        assign_design(self.block, self.layout, *start.design)

    def refine(self) -> bool:
        best = self._design(self.point, self.cell)
        units, s = best.design
        s = s.clip(*self.cell) if best.loss < math.inf else (self.cell[0] + self.cell[1]) / 2
        changed = [self._touch(units, s), self._add_tangents(best), self._add_tangents(self.proposed)]
        if self.layout.settings is None and self._cells_are_loose(units, s):
            for level in np.flatnonzero(units).tolist():
                low, high = self.cell[0][level], self.cell[1][level]
                near = s[level] + (high - low) * np.array([-1 / 6, -1 / 50, 1 / 50, 1 / 6])
                changed.append(
                    self._cut_cell(level, np.append(near[(near > low) & (near < high)], (low + high) / 2))
                )
        return super().refine() or any(changed)

    def _cells_are_loose(self, units: np.ndarray, s: np.ndarray) -> bool:
        """Whether the chosen cells, even with their best cut, promise more than the proposal gave."""
        if np.ptp(s[units > 0]) <= 1e-6:
            return True
        interval = self.designs.interval(self.space, self.point)
        direction = self.designs.precision.direction(units, s, interval)
        promised = (
            self.point[INSPECTIONS]
            * units
            @ self.designs.precision.peak(direction, (interval, interval), *self.cell)
        )
        return bool(promised * self.proposed.loss > 1 + self.fine)


def add_between(rows: Any, quantity: Any, low: np.ndarray, high: np.ndarray, choice: list[Any]) -> None:
    """Σ low · choice ≤ quantity ≤ Σ high · choice."""
    if (low == high).all():
        rows.add(quantity == dot(low, choice))
    else:
        rows.add(quantity >= dot(low, choice))
        rows.add(quantity <= dot(high, choice))
