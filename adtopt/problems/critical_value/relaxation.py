"""The relaxation of a critical-value block: nodes of allocations, stresses and thresholds."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import put_all
from adtopt.blocks.plan_block import constraints_of, evaluate_definitions, variables_of
from adtopt.core.plans.plan import whole_shares
from adtopt.problems.critical_value.bounds import Assessor
from adtopt.problems.critical_value.exact import CriticalValueExact
from adtopt.problems.critical_value.model import CriticalValueBlockData
from adtopt.problems.critical_value.variance import SEPARATION, Crossings, Design
from adtopt.problems.single.levels import shares as sharing
from adtopt.search.relaxations.boxes import BoxRelaxation
from adtopt.search.relaxations.nodes import HIGH, LOW, intersect, make_whole
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.solvers.interface.clock import OutOfTime, Step

# Each further level or threshold is one more side to branch on, so with many the proof is soon given up.
FEW_LEVELS, FEW_THRESHOLDS = 4, 2
MOST_NODES, MOST_NODES_WITH_MANY = 300_000, 20_000
SLACK_PER_EXTENT = 10  # no side counts as hiding more than this times its extent, so narrow ones are spared
CHUNK = 2000  # cells of a level and a threshold that are assessed at once, which bounds the memory
USED_SHARE = 0.02  # a level with more than this share keeps a unit when shares are rounded


class CrossingRelaxation(BoxRelaxation):
    proposals = 3
    needs_polish = True

    def __init__(self, block: CriticalValueBlockData, exact: CriticalValueExact) -> None:
        self.block, self.exact, self.crossings = block, exact, exact.crossings
        self.replaces = [*constraints_of(block, "precision."), *constraints_of(block, "stress_definition")]
        self.variables = variables_of(block)
        self.own_rows = constraints_of(block)
        self.loss = block.relative_loss
        self.sides = [*block.units.values(), *block.relief.values(), *block.looseness.values()]
        self.followers = [*block.stress.values(), *block.thresholds.values()]
        are_few = self.crossings.levels <= FEW_LEVELS and self.crossings.thresholds <= FEW_THRESHOLDS
        self.most_nodes = MOST_NODES if are_few else MOST_NODES_WITH_MANY
        # Which sides are which.
        levels = self.crossings.levels
        self.units = slice(0, levels)
        self.x = slice(levels, 2 * levels)
        self.y = slice(2 * levels, len(self.sides))

    def pressure_on_sides(self) -> np.ndarray:
        block, linked, crossings = self.block, self.links.linked, self.crossings
        if any(id(switch) in linked for switch in getattr(block, "setting", {}).values()):
            linked |= set(map(id, block.relief.values()))
        is_linked = np.array([id(variable) in linked for variable in (*self.sides, *self.followers)])
        on_sides, (on_stress, on_thresholds) = is_linked[: len(self.sides)], self._by_kind(is_linked[None])
        _, beta, gamma = 2 + crossings.coefficients / crossings.sigma  # the steepness of ln loss, roughly
        on_y = on_sides[self.y] | self._by_looseness(on_thresholds)[0]
        return np.concatenate([on_sides[self.units], beta * (on_sides[self.x] | on_stress[0]), gamma * on_y])

    def _by_kind(self, spans: np.ndarray) -> list[np.ndarray]:
        """Those of the stresses, and those of the thresholds."""
        return np.split(spans[:, len(self.sides) :], [self.crossings.levels], axis=1)

    def _by_looseness(self, thresholds: np.ndarray) -> np.ndarray:
        """From the order of the thresholds' physical values to that of Y, or back."""
        return thresholds if self.exact.limits.width > 0 else thresholds[:, ::-1]

    # Bounding.

    def first_nodes(self, bounds: ImpliedBounds) -> tuple[np.ndarray, np.ndarray]:
        """The one node around all designs. The guess is the block's present design, if it has one."""
        guess = np.array([side.value for side in self.sides], dtype=float)
        guess[self.units] /= self.exact.test.units
        guess = guess if np.isfinite(guess).all() else np.hstack(self.exact.sample.starts()[0])
        return self.limits[None, : len(self.sides)].copy(), guess[None]

    def spans(self, ranges: np.ndarray) -> np.ndarray:
        limits = self.exact.limits
        stress = self.exact.stress.scale.expression(1 - ranges[:, self.x, ::-1].clip(0, 1))
        thresholds = limits.tightest + limits.width * self._by_looseness(ranges[:, self.y])
        rising = thresholds if limits.width > 0 else thresholds[..., ::-1]
        return np.concatenate([ranges, stress, rising], axis=1)

    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        ranges, scale, crossings = spans[:, : len(self.sides)].copy(), self.exact.stress.scale, self.crossings
        x, y = ranges[:, self.x], ranges[:, self.y]
        make_whole(ranges[:, self.units])
        intersect(x, 1 - scale.standardise(self._by_kind(spans)[0])[..., ::-1] + [-1e-12, 1e-12])
        for level in range(crossings.levels - 2, -1, -1):
            x[:, level, LOW] = np.maximum(x[:, level, LOW], crossings.next_milder(x[:, level + 1, LOW]))
        _keep_apart(x[:, ::-1], SEPARATION)
        _keep_apart(y, crossings.separation)
        if crossings.settings is not None:  # a range between two settings ends up crossed
            settings = crossings.settings[::-1]
            padded = np.concatenate([[-1e-3], settings, [1 + 1e-3]])
            x[..., LOW] = padded[np.searchsorted(settings, x[..., LOW] - 1e-9) + 1]
            x[..., HIGH] = padded[np.searchsorted(settings, x[..., HIGH] + 1e-9)]
        single = np.abs(ranges[..., LOW] - ranges[..., HIGH]) < 1e-10
        ranges[single] = ranges[single].max(axis=-1, keepdims=True)
        return ranges

    def _assessor(self, ranges: np.ndarray) -> Assessor:
        units, x, y = (ranges[:, kind] for kind in (self.units, self.x, self.y))
        return Assessor(self.crossings, self.exact.test.units, units, x, y)

    def assess(
        self, ranges: np.ndarray, guess: np.ndarray, cut: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = len(ranges) * self.crossings.levels * self.crossings.thresholds
        chunks = np.array_split(np.arange(len(ranges)), 1 + cells // CHUNK)
        # Those that there is no time for keep their parent's bound, and stay open.
        bound, slack, guess = np.zeros(len(ranges)), self.extent(ranges), guess.copy()
        with np.errstate(all="ignore"), suppress(OutOfTime):
            for rows in Step(self.clock).over(chunks):
                bound[rows], slack[rows], guess[rows] = self._assess_some(ranges[rows], guess[rows])
        return bound, slack, guess

    def _assess_some(
        self, ranges: np.ndarray, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = self._assessor(ranges).assess((guess[:, self.units], guess[:, self.x], guess[:, self.y]))
        by_units = [found.by_units] * self.crossings.levels
        slack = np.column_stack([*by_units, found.by_stress, found.by_threshold])
        extent = self.extent(ranges)
        slack = np.where(np.isfinite(slack), slack.clip(0, SLACK_PER_EXTENT * extent**0.5), extent)
        slack = np.where(extent > 1e-9, np.maximum(slack, self.unresolved(ranges)), 0)
        follower = np.where(extent[:, self.units] > 0, slack[:, self.units], np.inf).argmin(axis=1)
        slack[np.arange(len(slack)), follower] = 0  # one level's units follow from the others'
        variance = self.exact.test.units / found.precision
        return variance / pyo.value(self.block.reference_variance), slack, np.hstack(found.guess)

    def extent(self, ranges: np.ndarray) -> np.ndarray:
        sizes = np.diff(ranges)[..., 0]
        sizes[:, self.units] /= self.exact.test.units
        return sizes

    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle = ranges.mean(axis=1)
        if side < self.units.stop:
            return np.floor(middle), np.floor(middle) + 1
        return middle, middle + 1e-8 * (side < self.x.stop and self.crossings.settings is not None)

    # The master.

    def observe(self) -> None:
        super().observe()
        for side, physical in enumerate(self.block.stress.values(), self.x.start):
            if id(physical) in self.links.linked:
                standard = self.exact.stress.scale.standardise(physical.value)
                self.point[side] = (1 - standard).clip(*self.chosen[side])

    def propose(self, attempt: int) -> None:
        """The node's guess; then with what the model presses on held; then the master's point itself."""
        node, guess = self.chosen.copy(), self.pool.nodes.guess[[self.node]]
        held = np.flatnonzero([0 * self.pressure, self.pressure, 1 + self.pressure][attempt])
        node[held] = self.point[held, None]
        with np.errstate(all="ignore"):
            assessor = self._assessor(node[None])
            shares, x, y = assessor.improved(guess[:, self.units], guess[:, self.x], guess[:, self.y])
        whole = sharing.rounded(shares, self.exact.test.units)[0]
        assign_units(self.block, self.crossings, whole, x[0], y[0])


def _keep_apart(rising: np.ndarray, separation: float) -> None:
    """Narrow, in place, the ranges of values that rise by at least the separation."""
    steps = separation * (1 - 1e-9) * np.arange(rising.shape[1])
    rising[..., LOW] = np.maximum.accumulate(rising[..., LOW] - steps, axis=1) + steps
    rising[..., HIGH] = np.minimum.accumulate((rising[..., HIGH] - steps)[:, ::-1], axis=1)[:, ::-1] + steps


def assign_shares(block: CriticalValueBlockData, crossings: Crossings, floor: int, design: Design) -> None:
    """In whole units, with at least the `floor` at every level."""
    (shares, x, y), total = design, pyo.value(block.total_units)
    used = (shares > USED_SHARE) | (np.argsort(np.argsort(-shares)) < 2)
    fewest = np.maximum(floor, used & (used.sum() <= total))
    rest = whole_shares(np.maximum(shares * total - fewest, 1e-9), total - fewest.sum())
    assign_units(block, crossings, fewest + rest, x, y)


def assign_units(
    block: CriticalValueBlockData, crossings: Crossings, units: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    put_all(block.units, units)
    put_all(block.relief, x)
    put_all(block.looseness, y)
    if crossings.settings is not None:
        put_all(block.setting, (x[:, None] == crossings.settings).ravel())
    evaluate_definitions(block)
