"""A good plan for the solver to start from, by exchanging one group at a time (after Fedorov 1972).

Each choice of groups gets nearly its best fractional units from the multiplicative algorithm. Only the best
choices are rounded.
"""

import math

import numpy as np

from adtopt.problems.custom.group_instance import GroupInstance
from adtopt.problems.custom.group_space import GroupSpace, Layouts
from adtopt.problems.custom.sizes import Sizes
from adtopt.solvers.interface.clock import Clock

DRAWN = 200  # random plans to start from
BEAM = 3  # plans whose neighbours are tried in one pass
PATIENCE = 2  # it ends after so many idle passes, or one more with several stresses
PROGRESS = 1e-3  # a pass is idle if it gains less than this share
CELLS, SCHEDULES = 24, 12  # that are tried in a group's place: at other conditions or ends, and at its own
HEIRS = 16  # schedules that are tried for a group that takes on the readings of another
WEAKENED = 0.05  # the share of its units that a group keeps, to see which others could stand in for it
QUICK_ROUNDS, FINE_ROUNDS = 2, 12  # of the multiplicative algorithm: for all neighbours, and for the best
FINALISTS, ROUNDINGS = 40, 30
SCENARIOS = 3  # that stand in for all of them, until the units are rounded
RESIZINGS = 150  # random changes to the sizes of a plan's batches
STEEP = 8  # the power that makes a soft maximum of some ratios, or a penalty of one
NO_GROUP = -1
RIDGE = 1e-11  # the share of its trace that is added to an information


class Exchange:
    def __init__(self, space: GroupSpace, minimises_cost: bool) -> None:
        self.space, self.minimises_cost = space, minimises_cost
        self.information = space.instance.information.thinned(SCENARIOS, space.sizes.typical_units)
        self.rng = np.random.default_rng(0)
        self.cell = space.condition * len(ends := np.unique(space.end)) + ends.searchsorted(space.end)
        self.prices = np.where(space.price[:-1].all() * space.price > 0, space.price, 1)
        self.expanded: set[bytes] = set()

    def run(self, clock: Clock) -> np.ndarray | None:
        """The units in each candidate group. None if it finds no plan."""
        plans, scores = self._best_of(self._starts())
        idle, patience = 0, PATIENCE + (len(self.space.instance.stresses) > 1)
        while idle < patience and len(scores) and not clock.stopped:
            neighbours = [self._neighbours(*plan) for plan in self._beam(plans)]
            before = scores[0]
            plans, scores = self._best_of(Layouts.joined([plans, *neighbours]))
            idle = idle + 1 if scores[0] > before * (1 - PROGRESS) else 0
        return self._rounded(plans)

    def _starts(self) -> Layouts:
        return self.space.drawn(DRAWN, self.rng)

    def _beam(self, plans: Layouts) -> list[tuple[np.ndarray, np.ndarray]]:
        """The best that have not had their turn, each with other conditions than the rest."""
        beam: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        for groups, units in zip(*plans, strict=True):
            conditions = self.space.condition[groups].tobytes()
            if len(beam) < BEAM and conditions not in beam and groups.tobytes() not in self.expanded:
                beam[conditions] = groups[units > 0], units[units > 0]
                self.expanded.add(groups.tobytes())
        return list(beam.values())

    # Neighbours.

    def _neighbours(self, groups: np.ndarray, units: np.ndarray) -> Layouts:
        """With one group more, one less, or another in the place of one."""
        space, found = self.space, []
        gains = self._gains(groups, units)
        promising = self._best_in_cells(gains)
        for slot in range(min(len(groups) + 1, space.slots)):
            others = [promising]
            if slot < len(groups):
                instead = self._gains(groups, units * np.where(np.arange(len(units)) == slot, WEAKENED, 1))
                others += [self._best_in_cells(instead), np.array([NO_GROUP])]
                others += [self._alike(groups[slot], worth)[:SCHEDULES] for worth in (gains, instead)]
                found += self._readings_handed_over(groups, units, slot, gains)
            found.append(self._with(groups, units, slot, np.unique(np.concatenate(others))))
        return Layouts.joined(found)

    def _readings_handed_over(
        self, groups: np.ndarray, units: np.ndarray, slot: int, gains: np.ndarray
    ) -> list[Layouts]:
        """That group is read least often, and another takes on what is missed. Neither step pays alone."""
        readings, alike = self.space.instance.candidates.readings, self._alike(groups[slot], gains)
        plain = alike[readings[alike].argmin()]
        if readings[plain] == readings[groups[slot]]:
            return []
        groups = np.where(np.arange(len(groups)) == slot, plain, groups)
        gains = self._gains(groups, units)
        return [
            self._with(groups, units, other, self._alike(groups[other], gains)[:HEIRS])
            for other in range(len(groups))
            if other != slot
        ]

    def _alike(self, group: int, gains: np.ndarray) -> np.ndarray:
        """Those at its condition, the best first."""
        usable, condition = self.space.usable, self.space.condition
        alike = usable[condition[usable] == condition[group]]
        return alike[np.argsort(-gains[alike])]

    def _gains(self, groups: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Of each candidate, for its price."""
        return self.information.gains(self.information[groups].direction(units)) / self.prices[:-1]

    def _best_in_cells(self, gains: np.ndarray) -> np.ndarray:
        """The best group for each condition and end, and of those the best at each condition first."""
        ranked = self.space.usable[np.argsort(-gains[self.space.usable])]
        ranked = ranked[np.sort(np.unique(self.cell[ranked], return_index=True)[1])]
        first_at_condition = np.sort(np.unique(self.space.condition[ranked], return_index=True)[1])
        return np.union1d(ranked[first_at_condition[:CELLS]], ranked[:CELLS])

    def _with(self, groups: np.ndarray, units: np.ndarray, slot: int, others: np.ndarray) -> Layouts:
        """Each of the others in that slot, where it gets the same money."""
        shape = len(others), self.space.slots
        new = Layouts(np.full(shape, NO_GROUP), np.zeros(shape))
        new.groups[:, : len(groups)], new.units[:, : len(groups)] = groups, units
        money = self.prices[groups] * units
        new.groups[:, slot] = others
        new.units[:, slot] = (others >= 0) * (money[slot] if slot < len(groups) else money.mean() / 4)
        new.units[:, slot] /= self.prices[others]
        return new.tidied()

    # Fractional units.

    def _best_of(self, plans: Layouts) -> tuple[Layouts, np.ndarray]:
        """The finalists, with their scores, the best first."""
        plans = plans.take(np.unique(plans.groups, axis=0, return_index=True)[1])
        at_least = Layouts(plans.groups, self.space.fewest[plans.groups] * (plans.groups >= 0))
        plans = plans.take(self.space.allowed(at_least) & (plans.groups[:, 0] >= 0))
        for rounds, count in ((QUICK_ROUNDS, 3 * FINALISTS), (FINE_ROUNDS, FINALISTS)):
            plans, scores = self._allocated(plans, rounds)
            best = np.argsort(scores)[:count]
            plans, scores = plans.take(best), scores[best]
        is_identified = self.space.losses(plans) < math.inf
        return plans.take(is_identified), scores[is_identified]

    def _allocated(self, plans: Layouts, rounds: int) -> tuple[Layouts, np.ndarray]:
        """Each round moves units towards the groups that gain most for what they use up."""
        space, sizes = self.space, self.space.sizes
        width = max(1, (plans.groups >= 0).sum(axis=1).max(initial=0))
        groups, units = plans.groups[:, :width], plans.units[:, :width].astype(float)
        matrices, prices = self.information.matrices[groups], space.price[groups]
        floors, caps = space.fewest[groups] * (groups >= 0), space.most[groups]
        of_time = space.cost_of_time(space.by_run(Layouts(groups, floors))[1])
        spare = np.minimum(sizes.ceiling - of_time, 1e300)[:, None] + 1e-300
        shares = prices / spare, np.full(units.shape, 1 / sizes.total_units)  # of each limit, for one unit

        wanted = units
        for _ in range(rounds + 1):
            units = _scaled(wanted, floors, caps, shares, self.minimises_cost)
            losses, gains = self._losses_and_gains(matrices, units)
            used = [(share * units).sum(axis=1, keepdims=True) for share in shares]
            weights = sum(
                share * (part / np.maximum(*used)) ** STEEP for share, part in zip(shares, used, strict=True)
            )
            wanted = units * np.sqrt(gains / (weights + 1e-300))
            wanted *= (weights * units).sum(axis=1, keepdims=True) / (weights * wanted + 1e-300).sum(
                axis=1, keepdims=True
            )
            excess = losses / np.maximum(1e-100, space.most_loss(Layouts(groups, units)))
            wanted *= excess.clip(0.1, 10)[:, None] if self.minimises_cost else 1
        scores = losses
        if self.minimises_cost:
            scores = (of_time + (prices * units).sum(axis=1)) * np.maximum(1, excess)
        return Layouts(plans.groups, np.pad(units, ((0, 0), (0, space.slots - width)))), scores

    def _losses_and_gains(self, matrices: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By plan, and by (plan, slot)."""
        information, (count, width) = self.information, units.shape
        flat = matrices.reshape(count, width, information.prior.size)
        total = information.prior + (units[:, None] @ flat).reshape(count, *information.prior.shape)
        diagonals = np.einsum("psii->psi", total)
        diagonals += RIDGE * diagonals.sum(axis=-1, keepdims=True) + 1e-300
        solution = np.linalg.solve(total, information.gradient[..., None])[..., 0]
        each = (solution * information.gradient).sum(axis=-1)
        if (weights := information.weights) is None:
            losses = each.max(axis=1)
            weights = (each / losses[:, None]) ** STEEP
        else:
            losses = each @ weights
        squares = (weights[..., None] * solution)[..., None] * solution[..., None, :]
        return losses, np.abs(flat @ squares.reshape(count, flat.shape[-1], 1))[..., 0]

    # Whole units.

    def _rounded(self, plans: Layouts) -> np.ndarray | None:
        """Each finalist is rounded at random, many times."""
        space = self.space
        groups, units = plans.take(np.repeat(np.arange(len(plans.groups)), ROUNDINGS))
        nudges = self.rng.random(units.shape) + self.rng.uniform(
            -0.5, 0.5 + self.minimises_cost, (len(units), 1)
        )
        whole = np.floor(units + nudges).clip(space.fewest[groups], space.most[groups]).astype(int)
        plans = Layouts(groups, whole * (groups >= 0))
        plans = plans.take(space.allowed(plans))
        losses = space.losses(plans)
        is_plan = (losses <= space.most_loss(plans)) & (losses < math.inf)
        if not is_plan.any():
            return None
        scores = space.cost(plans) if self.minimises_cost else losses
        best = np.where(is_plan, scores, math.inf).argmin()
        groups, whole = plans.groups[best], plans.units[best]
        return np.bincount(groups[whole > 0], whole[whole > 0], len(self.information))


class BatchExchange(Exchange):
    """A batch has a fixed size, and the next candidate is its next size. So sizes are exchanged too."""

    def __init__(self, space: GroupSpace, minimises_cost: bool) -> None:
        super().__init__(space, minimises_cost)
        self.sizes = np.array(space.instance.candidates.sizes)

    def _starts(self) -> Layouts:
        space = self.space
        of_the_smallest = space.most[:-1] * (space.fewest[:-1] == self.sizes[0])
        return GroupSpace(space.instance, space.sizes, of_the_smallest).drawn(DRAWN, self.rng)

    def _neighbours(self, groups: np.ndarray, units: np.ndarray) -> Layouts:
        """A new batch is of the smallest size, or of the size that it replaces."""
        moved = super()._neighbours(groups, units)
        sizes = np.where(np.isin(moved.groups, groups), self.space.fewest[moved.groups], 0)
        replaced = (units.sum() - sizes.sum(axis=1, keepdims=True)).clip(min=self.sizes[0])
        moved = Layouts(moved.groups, np.where(sizes > 0, sizes, replaced))

        same = self._with(groups, units, 0, groups[:1].repeat(RESIZINGS))
        changes = self.rng.choice([-2, -1, 1, 2], same.units.shape) * (1 + same.units // 8)
        changes *= self.rng.random(same.units.shape) < 2 / len(groups)
        plans = Layouts.joined([moved, Layouts(same.groups, same.units + changes)])
        return Layouts.joined([self._resized(plans), self._resized(self._filled(plans))])

    def _filled(self, plans: Layouts) -> Layouts:
        """With all sizes scaled to the limits, and rounded at random."""
        space, units = self.space, plans.units * (plans.groups >= 0)
        spare = space.sizes.ceiling - space.cost_of_time(
            space.by_run(Layouts(plans.groups, 1 * (units > 0)))[1]
        )
        affordable = spare / (space.price[plans.groups] * units).sum(axis=1).clip(min=1e-100)
        factors = np.minimum(affordable, space.sizes.total_units / units.sum(axis=1).clip(min=1))
        return Layouts(
            plans.groups, np.diff(np.floor((factors[:, None] * units).cumsum(axis=1) + 1e-9), prepend=0)
        )

    def _resized(self, plans: Layouts) -> Layouts:
        """Each group becomes the largest candidate of its kind that has no more than its units."""
        places = (self.sizes.searchsorted(plans.units + 1e-6) - 1).clip(min=0)
        groups = np.where(plans.groups >= 0, plans.groups - plans.groups % len(self.sizes) + places, -1)
        return Layouts(groups, self.sizes[places] * (groups >= 0))


def good_units(
    instance: GroupInstance, sizes: Sizes, minimises_cost: bool, clock: Clock
) -> np.ndarray | None:
    """In each candidate group. None if no plan is found."""
    if not sizes.most_units.any():
        return None
    kind = BatchExchange if instance.candidates.sizes else Exchange
    return kind(GroupSpace(instance, sizes, sizes.most_units), minimises_cost).run(clock)


def _scaled(
    wanted: np.ndarray, floors: np.ndarray, caps: np.ndarray, shares: tuple[np.ndarray, ...], only_down: bool
) -> np.ndarray:
    """Units in these proportions that just fit the limits. Those at a floor or a cap stay there."""
    units = wanted
    for _ in range(3):
        is_free = (floors < units) & (units < caps) | (units is wanted)
        held = np.where(is_free, 0, units.clip(floors, caps))
        factors = [
            (1 - (share * held).sum(axis=1)) / ((share * wanted * is_free).sum(axis=1) + 1e-300)
            for share in shares
        ]
        units = wanted * np.minimum(*factors).clip(0, 1 if only_down else 1e100)[:, None]
        units = np.where(is_free, units, held)
    return units.clip(floors, caps)
