"""The relaxation of a constant-stress block in a larger model: boxes of schedules, allocations
and stresses.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.problems.constant_stress.block import assign_design
from adtopt.problems.constant_stress.designs import Designs
from adtopt.problems.shared.boxes import BoxRelaxation, intersect, make_whole
from adtopt.problems.shared.schedules import INSPECTIONS, UNITS, Schedules, width
from adtopt.problems.shared.screening import Start
from adtopt.theory.stress import StressScale

_PROBE = 1e-3  # of standardised stress, for a Newton step
_STRIDE = 0.2
_NARROW = 0.03  # relative width of a box of schedules


class DesignRegions(BoxRelaxation):
    """For any direction z, and any plan in a box,

        1 / loss ≤ most inspections · Σ n_i · (peak of zᵀM z over level i's stresses)

    with the units n_i put where the peaks are highest. The direction is that of a *guess*: shares and
    stresses that each box inherits and improves. A poor guess only makes the box split further.
    """

    proposals = 3
    resolution = 1.0  # how much of ln loss a range of stress may span, where the rest of the model uses it

    def __init__(
        self,
        block: Any,
        space: Schedules,
        designs: Designs,
        scale: StressScale,
        boxes: Any,
        start: Start | None,
    ) -> None:
        super().__init__(block, space, designs, boxes, start)
        self.designs, self.scale, self.layout = designs, scale, designs.layout
        self.sides += [*block.units.values(), *block.standard_stress.values()]
        self.followers += block.stress.values()
        count = self.layout.count
        self.units, self.stress = slice(3, 3 + count), slice(3 + count, 3 + 2 * count)

    @cached_property
    def watched(self) -> np.ndarray:
        """How hard the rest of the model may press on each side of the design.

        There, only a narrow box is true.
        """
        block = self.block
        if any(id(v) in self.tied for name in ("setting", "used") for v in getattr(block, name, {}).values()):
            self.tied |= set(map(id, self.sides))
        stress = [
            id(block.stress[i]) in self.tied or id(block.standard_stress[i]) in self.tied
            for i in block.levels
        ]
        steepness = 2 + abs(self.designs.precision.model.growth)
        return np.array(
            [id(v) in self.tied for v in block.units.values()] + [steepness * tied for tied in stress]
        )

    def first_guess(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start = (
            self.start or self.designs.best_of(self.space, boxes[len(boxes) // 2 :, :3, 1][:1])
            if len(boxes)
            else None
        )
        count = self.layout.count
        units, s = start.design if start else (np.ones(count), np.linspace(0, 1, count))
        return np.zeros(len(boxes)), np.tile(np.append(units / units.sum(), s), (len(boxes), 1))

    def spans(self, boxes: np.ndarray) -> np.ndarray:
        return np.concatenate([super().spans(boxes), self.scale.expression(boxes[:, self.stress])], axis=1)

    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        boxes, layout = super().narrowed(spans), self.layout
        make_whole(boxes[:, self.units])
        fewest, most = np.moveaxis(boxes[:, self.units], -1, 0)  # a level has no units, or at least the floor
        fewest[(fewest > 0) & (fewest < layout.floor)] = layout.floor
        most[(most > 0) & (most < layout.floor)] = 0
        cells = boxes[:, self.stress]
        intersect(cells, self.scale.standardise(spans[:, -layout.count :]) + [-1e-12, 1e-12])
        for level in range(1, layout.count - 1):  # an inner level keeps its distance only once it has units
            apart = layout.separation * (1 - 1e-9) * (boxes[:, self.units.start + level, 0] > 0)
            cells[:, level, 0] = np.maximum(cells[:, level, 0], cells[:, level - 1, 0] + apart)
            cells[:, level - 1, 1] = np.minimum(cells[:, level - 1, 1], cells[:, level, 1] - apart)
        if (settings := layout.settings) is not None:
            padded = np.concatenate([[-1e-3], settings, [1 + 1e-3]])
            cells[..., 0] = padded[np.searchsorted(settings, cells[..., 0] - 1e-9) + 1]
            cells[..., 1] = padded[np.searchsorted(settings, cells[..., 1] + 1e-9)]
        if layout.middle is not None:
            intersect(cells[:, 1], layout.compromise(cells[:, 0])[..., 1])
        touching = np.abs(cells[..., 0] - cells[..., 1]) < 1e-10
        cells[touching] = cells[touching].max(axis=-1, keepdims=True).clip(0, 1)
        return boxes

    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle = ranges.mean(axis=1)
        if side < self.stress.start:
            return super().halves(side, ranges) if side < 3 else (np.floor(middle), np.floor(middle) + 1)
        return middle, middle + (0 if self.layout.settings is None else 1e-8)

    def assess(self, boxes: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        floors, wide = self.designs.floors(self.space, boxes), width(boxes[:, :3])
        slack, guess = np.zeros((len(boxes), 2 * self.layout.count)), guess.copy()
        # While the design is free and the schedules are many, the ceiling says all there is to say.
        close = np.flatnonzero((wide.max(axis=1) < _NARROW) | self._confined)
        if close.size:
            bands, band = self.designs.bands(self.space, boxes[close])
            keys = np.column_stack([band, boxes[close, UNITS, 1], boxes[close, 3:].reshape(len(close), -1)])
            _, first, same = np.unique(
                keys.view(f"V{8 * keys.shape[1]}").ravel(), return_index=True, return_inverse=True
            )
            most, hidden, better = self._assess_designs(
                boxes[close[first]], bands[band[first]], guess[close[first]]
            )
            floors[close] = np.fmax(floors[close], 1 / (boxes[close, INSPECTIONS, 1] * most[same]))
            slack[close], guess[close] = hidden[same], better[same]
        return floors, np.column_stack([wide, slack]), guess

    @cached_property
    def _confined(self) -> bool:
        """Whether the rest of the model limits the design so much that the ceiling may be far off."""
        units, cells = self.limits[self.units], self.narrowed(self.limits[None])[0, self.stress]
        full = units[[0, -1], 1].min() < (0.6 if self.layout.middle else 0.8) * self.limits[UNITS, 1]
        floored = (units[:, 0] > np.minimum(1, self.layout.units[0])).any()
        return bool(
            self.watched.any() or full or floored or not np.allclose(cells.T, self.layout.stress, atol=1e-6)
        )

    def _assess_designs(
        self, boxes: np.ndarray, bands: np.ndarray, guess: np.ndarray
    ) -> tuple[Any, Any, Any]:
        """The most precision that one inspection can give, what each side hides, and the improved guess."""
        precision, count, total = self.designs.precision, self.layout.count, boxes[:, UNITS, 1, None]
        limits, cells = boxes[:, self.units], boxes[:, self.stress]
        with np.errstate(all="ignore"):
            shares, s = self._improved(guess, limits / total[..., None], cells, bands[:, 1])
            weights = precision.weights(s, bands[:, 1])
            variance, z = precision.solve(shares, s, weights)
            gains = precision.gain(z, s, weights) / variance[:, None] ** 2
            direction = np.stack(z, axis=-1)[:, None] / variance[:, None, None]
            peaks = precision.peak(
                direction, (bands[:, :1], bands[:, 1:]), cells[..., 0], cells[..., 1], near=s
            )
            units, wanted = _fill(limits, total, peaks), shares * total
            whole = _fill(np.stack([np.floor(wanted + 1e-9), np.ceil(wanted - 1e-9)], -1), total, wanted % 1)
            # The bound exceeds a plan's precision by the whole units, and by what the peaks add to the guess.
            attained = (units * gains).sum(axis=1, keepdims=True)
            rounding = attained * precision.solve(whole, s, weights)[0][:, None] - 1
            slack = np.column_stack([np.tile(rounding, count), units * (peaks - gains) / attained])
        extent = self._extent(boxes)
        slack = np.where(np.isfinite(slack), np.minimum(slack, 10 * extent), extent)
        slack = np.where(extent > 1e-9, np.maximum(slack, self._unresolved(boxes)), 0)
        if self.layout.middle is not None:  # the middle level follows the lowest, and its units the total
            slack[:, count] = np.where(extent[:, count] > 1e-9, slack[:, count : count + 2].sum(axis=1), 0)
            slack[:, [1, count + 1]] = 0
        # Given the total, one level's units follow from the others'.
        free = np.flatnonzero(np.arange(count) != (1 if self.layout.middle else -1))
        slack[np.arange(len(slack)), free[slack[:, free].argmin(axis=1)]] = 0
        return (units * peaks).sum(axis=1), slack, np.column_stack([shares, s])

    def _improved(
        self, guess: np.ndarray, limits: np.ndarray, cells: np.ndarray, interval: np.ndarray
    ) -> tuple[Any, Any]:
        """One Newton step on each stress, between multiplicative steps on the shares."""
        precision, layout = self.designs.precision, self.layout
        shares, s = np.split(guess, 2, axis=1)
        shares, s = _project(shares, limits), self._placed(s, cells)
        for level in range(1 if layout.middle else layout.count):
            trials = s[:, None].repeat(3, axis=1)
            trials[..., level] += [-_PROBE, 0, _PROBE]
            if layout.middle is not None:
                trials[..., 1] += [-_PROBE / 2, 0, _PROBE / 2]
            before, here, after = np.log(precision.variance(shares[:, None], trials, interval[:, None])).T
            step = _PROBE * (before - after) / 2 / np.maximum(before - 2 * here + after, 1e-14)
            moved = s.copy()
            moved[:, level] += np.nan_to_num(step).clip(-_STRIDE, _STRIDE)
            moved = self._placed(moved, cells)
            s = np.where((np.log(precision.variance(shares, moved, interval)) < here)[:, None], moved, s)
        weights = precision.weights(s, interval)
        for _ in range(4):
            wanted = (shares + 1e-9) * np.sqrt(
                precision.gain(precision.solve(shares, s, weights)[1], s, weights)
            )
            free = limits[..., 1] > limits[..., 0]
            wanted *= ((shares * free).sum(axis=1) / (wanted * free).sum(axis=1))[:, None]
            shares = _project(np.where(np.isfinite(wanted), wanted, shares), limits)
        return shares, s

    def _placed(self, s: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Stresses within their cells, with the two ends apart where the cells allow it."""
        layout, low, high = self.layout, cells[..., 0], cells[..., 1]
        s = layout.snap(s.clip(low, high))
        if layout.middle is not None:
            return layout.compromise(s[:, 0])
        s[:, -1] = np.maximum(s[:, -1], s[:, 0] + layout.separation).clip(low[:, -1], high[:, -1])
        s[:, 0] = np.minimum(s[:, 0], s[:, -1] - layout.separation)
        return layout.snap(s.clip(low, high))

    def observe(self) -> None:
        super().observe()
        for level, variable in enumerate(self.block.stress.values()):
            if id(variable) in self.tied:
                side = self.stress.start + level
                self.point[side] = self.scale.standardise(variable.value).clip(*self.chosen[side])
        self.point[self.units], self.point[self.stress] = (
            self.point[self.units].round(),
            self.layout.snap(self.point[self.stress]),
        )

    def propose(self, attempt: int) -> None:
        """The box's best design; then with what the rest of the model uses held; then its
        cheapest schedule.
        """
        box = self.chosen.copy()
        if attempt:
            held = 3 + np.flatnonzero(self.watched)
            box[held] = self.point[held, None]
        schedule = box[:3, 0] if attempt == 2 else self.point[:3]
        schedule[UNITS] = np.clip(schedule[UNITS], *box[self.units].sum(axis=0))
        designs = replace(self.designs, units=tuple(box[self.units].T), stress=tuple(box[self.stress].T))
        self.assign(designs.best_of(self.space, schedule[None].copy()))

    def refine(self) -> bool:
        """Look more closely at the stresses that the rest of the model uses, in every box."""
        regions, cells = self.choices.regions, self.chosen[self.stress]
        if (self.watched[-len(cells) :] * np.diff(cells)[:, 0]).max() > regions.slack[
            self.row
        ].max() + self.fine:
            self.resolution /= 3
            np.maximum(regions.slack[:, 3:], self._unresolved(regions.boxes), out=regions.slack[:, 3:])
            regions.open[:] = regions.slack.max(axis=1) > self.fine
            return super().refine() or True
        if (
            regions.slack[self.row].max() <= 1e-9
        ):  # its bound is met, but perhaps by levels that are too close
            regions.slack[self.row, 3:] = self._extent(self.chosen[None])[0]
        return super().refine()

    def _extent(self, boxes: np.ndarray) -> np.ndarray:
        """How wide each side of the design is, as a share of all units or of the whole range of stress."""
        sizes = np.diff(boxes[:, 3:])[..., 0]
        sizes[:, : self.layout.count] /= boxes[:, UNITS, 1, None]
        return sizes

    def _unresolved(self, boxes: np.ndarray) -> np.ndarray:
        pressed = self.watched * self._extent(boxes)
        return np.where(pressed > np.repeat([0, self.resolution], self.layout.count), pressed, 0)

    def assign_rest(self, start: Start) -> None:
        assign_design(self.block, self.layout, *start.design)


def _project(shares: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Shares within their limits that add up to 1."""
    shares = shares.clip(limits[..., 0], limits[..., 1])
    missing = 1 - shares.sum(axis=1, keepdims=True)
    room = np.where(missing > 0, limits[..., 1] - shares, shares - limits[..., 0])
    return shares + missing * room / np.maximum(room.sum(axis=1, keepdims=True), np.abs(missing) + 1e-300)


def _fill(limits: np.ndarray, total: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Give each level its fewest units, and the rest of `total` to the levels in the order of their merit."""
    order = np.argsort(-merit, axis=1)
    room = np.take_along_axis(limits[..., 1] - limits[..., 0], order, axis=1)
    left = total - limits[..., 0].sum(axis=1, keepdims=True) - (room.cumsum(axis=1) - room)
    return limits[..., 0] + np.take_along_axis(left.clip(0, room), np.argsort(order, axis=1), axis=1)
