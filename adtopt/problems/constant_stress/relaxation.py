"""The relaxation of a constant-stress block: nodes of schedules, allocations and stresses."""

from dataclasses import replace

import numpy as np

from adtopt.blocks.components import put_all
from adtopt.problems.constant_stress.model import DesignBlockData
from adtopt.problems.single.inspections.feasible import INSPECTIONS, UNITS, ScheduleSet, width
from adtopt.problems.single.inspections.schedule_nodes import SCHEDULE, ScheduleRelaxation
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.levels.assessment import LevelAssessor
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.problems.single.levels.rules import LevelRules
from adtopt.problems.single.levels.spare_levels import SpareLevels, are_alike
from adtopt.search.relaxations.nodes import HIGH, LOW, intersect, make_whole
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.theory.stress import StressScale

NARROW = 0.03  # relative width of a node's schedules below which its design is worth a bound of its own
SLACK_PER_EXTENT = 10  # no side counts as hiding more than this times its extent, so narrow ones are spared
FULL_END, FULL_COMPROMISE_END = 0.8, 0.6  # a cap on an end level below this share of the units may bind


class DesignRelaxation(ScheduleRelaxation):
    """A node has, besides its schedules, a range of units and a range of stress for each level."""

    proposals = 3
    block: DesignBlockData
    losses: DesignBounds

    def __init__(
        self,
        block: DesignBlockData,
        feasible: ScheduleSet,
        losses: DesignBounds,
        scale: StressScale,
        survivors: np.ndarray | None = None,
        incumbent: FirstPlan | None = None,
    ) -> None:
        super().__init__(block, feasible, losses, survivors, incumbent)
        self.scale, self.rules = scale, losses.rules
        self.sides += [*block.units.values(), *block.standard_stress.values()]
        self.followers += block.stress.values()
        # Which sides are which.
        self.units = slice(SCHEDULE.stop, SCHEDULE.stop + self.rules.count)
        self.stress = slice(self.units.stop, self.units.stop + self.rules.count)
        self.design = slice(self.units.start, self.stress.stop)

    def pressure_on_sides(self) -> np.ndarray:
        block, linked = self.block, self.links.linked
        switches = [v for name in ("setting", "used") for v in getattr(block, name, {}).values()]
        if any(id(switch) in linked for switch in switches):
            linked |= set(map(id, self.sides))
        steepness = 2 + abs(self.losses.precision.model.growth)  # of ln loss in stress, roughly
        on_units = [id(variable) in linked for variable in block.units.values()]
        on_stress = [
            id(block.stress[i]) in linked or id(block.standard_stress[i]) in linked for i in block.levels
        ]
        return np.concatenate([np.zeros(SCHEDULE.stop), on_units, steepness * np.array(on_stress)])

    def first_nodes(self, bounds: ImpliedBounds) -> tuple[np.ndarray, np.ndarray]:
        nodes = super().first_nodes(bounds)
        self.spare = SpareLevels(self.rules, self.rules.has_spare_levels and self._are_levels_alike(bounds))
        self.is_confined = self._is_confined()
        return nodes

    def _are_levels_alike(self, bounds: ImpliedBounds) -> bool:
        """Whether nothing in the model tells which of the inner levels are the empty ones."""
        block, units = self.block, self.limits[self.units][1:-1]
        places = [self.limits[self.stress], self.limits[-self.rules.count :]]
        if self.rules.settings is not None:
            places.append(np.reshape(list(map(bounds.of, block.setting.values())), (self.rules.count, -1, 2)))
        may_be_empty = (units == [0, units[0, HIGH]]).all()
        is_open = all(bounds.of(switch) == (0, 1) for switch in block.used.values())
        return bool(may_be_empty and is_open and not self.pressure.any()) and all(map(are_alike, places))

    def _is_confined(self) -> bool:
        """Whether the rest of the model limits the design so much that the ceiling may be far off."""
        units, stress = self.limits[self.units], self.narrowed(self.limits[None])[0, self.stress]
        full_share = FULL_COMPROMISE_END if self.rules.middle else FULL_END
        capped = units[[0, -1], HIGH].min() < full_share * self.limits[UNITS, HIGH]
        floored = (units[:, LOW] > np.minimum(1, self.rules.units[LOW])).any()
        narrowed = not np.allclose(stress.T, self.rules.stress, atol=1e-6)
        return bool(self.pressure.any() or capped or floored or narrowed)

    # Bounding.

    def first_guess(self, ranges: np.ndarray) -> np.ndarray:
        """The shares and the stresses of the incumbent, or of a good plan for a middling node."""
        if not len(ranges):
            return np.empty((0, 2 * self.rules.count))
        middling = ranges[[len(ranges) // 2], SCHEDULE, HIGH]
        units, s = (self.incumbent or self.losses.best_of(self.feasible, middling)).design
        return np.tile(np.append(units / units.sum(), s), (len(ranges), 1))

    def spans(self, ranges: np.ndarray) -> np.ndarray:
        return np.concatenate([super().spans(ranges), self.scale.expression(ranges[:, self.stress])], axis=1)

    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        ranges, rules = super().narrowed(spans), self.rules
        units, stress = ranges[:, self.units], ranges[:, self.stress]
        make_whole(units)
        fewest, most = units[..., LOW], units[..., HIGH]  # a level has no units, or at least the floor
        fewest[(fewest > 0) & (fewest < rules.floor)] = rules.floor
        most[(most > 0) & (most < rules.floor)] = 0

        physical = spans[:, -rules.count :]
        intersect(stress, self.scale.standardise(physical) + [-1e-12, 1e-12])
        for level in range(1, rules.count - 1):  # an inner level keeps its distance only once it has units
            apart = rules.separation * (1 - 1e-9) * (fewest[:, level] > 0)
            stress[:, level, LOW] = np.maximum(stress[:, level, LOW], stress[:, level - 1, LOW] + apart)
            below_the_next = stress[:, level, HIGH] - apart
            stress[:, level - 1, HIGH] = np.minimum(stress[:, level - 1, HIGH], below_the_next)
        if (settings := rules.settings) is not None:  # a range between two settings ends up crossed
            padded = np.concatenate([[-1e-3], settings, [1 + 1e-3]])
            stress[..., LOW] = padded[np.searchsorted(settings, stress[..., LOW] - 1e-9) + 1]
            stress[..., HIGH] = padded[np.searchsorted(settings, stress[..., HIGH] + 1e-9)]
        if rules.middle is not None:
            intersect(stress[:, 1], rules.compromise(stress[:, 0])[..., 1])
        single = np.abs(stress[..., LOW] - stress[..., HIGH]) < 1e-10
        stress[single] = stress[single].max(axis=-1, keepdims=True).clip(0, 1)
        if rules.has_spare_levels:
            self.spare.narrow(units, stress)
        return ranges

    def assess_rest(self, ranges: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bounds, schedule_slack = np.zeros(len(ranges)), width(ranges[:, SCHEDULE])
        design_slack, guess = np.zeros(guess.shape), guess.copy()
        # While the design is free and the schedules are many, the ceiling says all there is to say.
        close = np.flatnonzero((schedule_slack.max(axis=1) < NARROW) | self.is_confined)
        if close.size:
            bands, band = self.losses.bands(self.feasible, ranges[close])
            # Nodes that differ only in their inspections have the same designs, and are assessed once.
            designs = ranges[close, self.design].reshape(len(close), -1)
            first, same = _distinct_rows(np.column_stack([band, ranges[close, UNITS, HIGH], designs]))
            sample = close[first]
            of_sample = bands[band[first]]
            precision, slack, improved = self._assess_designs(ranges[sample], of_sample, guess[sample])
            bounds[close] = 1 / (ranges[close, INSPECTIONS, HIGH] * precision[same])
            design_slack[close], guess[close] = slack[same], improved[same]
        return bounds, np.column_stack([schedule_slack, design_slack]), guess

    def _assess_designs(
        self, ranges: np.ndarray, bands: np.ndarray, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The most precision that one inspection can give, what each side hides, and the improved guess."""
        rules, count = self.rules, self.rules.count
        units, stress, total = ranges[:, self.units], ranges[:, self.stress], ranges[:, UNITS, HIGH]
        if rules.has_spare_levels:
            stress = np.sort(self.spare.stress_if_used(units, stress).clip(0, 1))
        with np.errstate(all="ignore"):
            assessor = LevelAssessor(self.losses.precision, rules, units, stress, total, bands)
            found = assessor.assess(*np.split(guess, 2, axis=1))
        slack = np.column_stack([*[found.by_units] * count, found.by_stress])
        extent = self.extent(ranges)[:, self.design]
        slack = np.where(np.isfinite(slack), np.minimum(slack, SLACK_PER_EXTENT * extent), extent)
        slack = np.where(extent > 1e-9, np.maximum(slack, self.unresolved(ranges)[:, self.design]), 0)

        on_units, on_stress = slack[:, :count], slack[:, count:]
        free_levels = np.arange(count)
        if rules.has_spare_levels:  # a level keeps the others away only once it is known to have units
            is_undecided = (units[..., LOW] == 0) & (units[..., HIGH] > 0) & (found.units > 0)
            on_units[is_undecided] = np.maximum(on_units, on_stress.max(axis=1, keepdims=True))[is_undecided]
        if rules.middle is not None:  # the middle level follows the lowest, and its units the total
            on_stress[:, 0] = np.where(extent[:, count] > 1e-9, on_stress[:, 0] + on_stress[:, 1], 0)
            on_units[:, 1] = on_stress[:, 1] = 0
            free_levels = np.array([0, 2])
        # Given the total, one level's units follow from the others'.
        follower = free_levels[on_units[:, free_levels].argmin(axis=1)]
        on_units[np.arange(len(slack)), follower] = 0
        return found.precision, slack, np.column_stack([found.shares, found.s])

    def extent(self, ranges: np.ndarray) -> np.ndarray:
        sizes = np.diff(ranges)[..., 0]
        sizes[:, SCHEDULE] = width(ranges[:, SCHEDULE])
        sizes[:, self.units] /= ranges[:, UNITS, HIGH, None]
        return sizes

    # Branching.

    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if side < SCHEDULE.stop:
            return super().halves(side, ranges)
        middle = ranges.mean(axis=1)
        if side < self.units.stop:
            middle = np.where(ranges[:, LOW] == 0, 0, np.floor(middle))  # first, whether it is used at all
            return middle, middle + 1
        return middle, middle + (0 if self.rules.settings is None else 1e-8)

    # The master.

    def observe(self) -> None:
        super().observe()
        for side, physical in enumerate(self.block.stress.values(), self.stress.start):
            if id(physical) in self.links.linked:
                self.point[side] = self.scale.standardise(physical.value).clip(*self.chosen[side])
        self.point[self.stress] = self.rules.snap(self.point[self.stress])

    def propose(self, attempt: int) -> None:
        """The node's best design; then with what the model presses on held; then its cheapest schedule."""
        node = self.chosen.copy()
        if attempt:
            held = np.flatnonzero(self.pressure)
            node[held] = self.point[held, None]
        schedule = node[SCHEDULE, LOW] if attempt == 2 else self.point[SCHEDULE]
        schedule[UNITS] = np.clip(schedule[UNITS], *node[self.units].sum(axis=0))
        units = tuple(node[self.units].T)
        within = replace(self.losses.heuristic, units=units, stress=tuple(node[self.stress].T))
        self.assign(within.best_of(self.feasible, schedule[None].copy()))

    def assign_rest(self, plan: FirstPlan) -> None:
        assign_design(self.block, self.rules, *plan.design)


def assign_design(block: DesignBlockData, rules: LevelRules, units: np.ndarray, s: np.ndarray) -> None:
    put_all(block.units, units)
    put_all(block.standard_stress, s)
    if rules.has_spare_levels:
        put_all(block.used, units[1:-1] > 0)
    if rules.settings is not None:
        put_all(block.setting, (rules.snap(s)[:, None] == rules.settings).ravel())


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row, and which one every row equals. As bytes they sort far faster."""
    as_bytes = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, same = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first, same
