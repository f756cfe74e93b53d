"""What the master rations, period by period, and how much of it a column uses.

A run uses the share of a period that it overlaps. No schedule in continuous time can pass a limit in that
sense, so the periods may be of any length. Each pair of a resource and a period is a *cell*.
"""

import math
import statistics
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.daily import ROUNDINGS, DayPrices, StationPrices, rounded_limits, rounded_shares
from adtopt.campaign.lab.profile import Placement, ResourceProfile, padded
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.run_prices import NO_WAITS, PlacePrices, RunPricer, Waits
from adtopt.campaign.lab.working_time import FAR_DAYS
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.linked import RulePrices
from adtopt.campaign.pricing.station_rows import STATION, StationRows
from adtopt.campaign.pricing.workload import Aim, Column, Workload
from adtopt.theory.numbers import ragged

VIOLATION = 1e-6  # of a limit, from which its row is added
Span = tuple[int, float, float, float]  # a resource, from when and until when it is used, and how much of it
Cut = tuple[tuple[int, ...], float]  # the cells whose use it sums, and their limit

# The kinds of resource:
CHAMBERS = "chambers"  # of a work centre that is not shared
SPACE = "space"  # for units, in a work centre that is
UNITS_AT, TEST_AT = "units at", "test at"  # two measures of a shared chamber's time at one set point
WAIT = "wait"  # a test holds it until its end, and the one that follows from its start
READINGS, ROUNDED = "readings", "rounded"  # by day, as shares of the limit


def periods(workload: Workload, latest: float, most: int, busy_until: float = 0.0) -> np.ndarray:
    """Their edges. Nothing is scarce after `busy_until`, and the last deadline that is not far off."""
    lab, first = workload.lab, workload.lab.at_use.opens
    deadlines = [
        deadline for test in workload.tests if (deadline := min(test.job.deadline, latest)) < math.inf
    ]
    far = tuning.FAR_DEADLINE * (statistics.median_low(deadlines or [first]) - first)
    far = min(far, lab.time.day * FAR_DAYS) if lab.time else far
    last = max((deadline for deadline in deadlines if deadline <= first + far), default=first)
    if (last := max(last, busy_until)) <= first:
        return np.array([first, first + 1.0])
    if lab.time:
        edges = np.sort(np.concatenate(lab.time.shifts_until(last)))
        edges = edges[(edges > first) & (edges < last)]
        edges = edges[:: 1 + len(edges) // (2 * most)]
    else:
        steps = Counter(test.time_step for test in workload.tests if test.time_step)
        step = steps.most_common(1)[0][0] if steps else (last - first) / most
        step *= math.ceil((last - first) / step / most)
        edges = step * np.arange(math.ceil(first / step), last / step)
    setups = {centre.setup for centre in lab.centres}
    events = {deadline for deadline in deadlines if deadline < last}
    events |= {test.job.release - setup for test in workload.tests for setup in setups}
    edges = np.unique([first, last, *edges, *(events if len(events) <= most / 2 else ())]).clip(first, last)
    return edges[np.diff(edges, prepend=-math.inf) > 1e-6 * (last - first)]


class Resources:
    """Those that are left to some tests, beside the resource profile's bookings."""

    def __init__(
        self,
        workload: Workload,
        tests: Sequence[int],
        profile: ResourceProfile,
        edges: np.ndarray,
        pools_peers: bool,
    ) -> None:
        """Empty peers can share their rows, as a mix of columns could be spread evenly over them."""
        self.pools_peers = pools_peers
        self.workload, self.lab, self.profile, self.edges = workload, workload.lab, profile, edges
        self.widths, self.tests = np.diff(edges), set(tests)
        time = self.lab.time
        days = int(time.day_of(edges[-1])) + 1 if time else 0
        self.days = days * (self.lab.most_readings < math.inf)
        station_days = min(days, tuning.STATION_DAYS) * (self.lab.roster is not None)
        self.stride = max(len(self.widths), self.days, station_days)
        self.stations = StationRows(profile, station_days, self.stride, self.number) if station_days else None
        self.numbers: dict[tuple[Hashable, ...], int] = {}
        self.limits: dict[int, np.ndarray] = {}
        self.set_points: dict[WorkCentre, dict[Place, list[int]]] = {}  # the resources that measure each

    @property
    def cells(self) -> int:
        return max(1, len(self.numbers)) * self.stride

    def counted_at(self, place: Place) -> Place:
        return place.pooled if self.pools_peers else place

    def _peers(self, centre: WorkCentre) -> int:
        """How many shared chambers its rows are for."""
        return len(self.lab.peers[centre]) if self.pools_peers else 1

    def number(self, *key: Hashable) -> int:
        if (number := self.numbers.get(key)) is None:
            number = self.numbers[key] = len(self.numbers)
            if isinstance(place := key[-1], Place):
                self.set_points.setdefault(place.centre, {}).setdefault(place, []).append(number)
            elif key[0] == STATION and self.stations:
                self.stations.widths[cast(str, key[1])].add(cast(int, key[2]))
            else:
                self.limits[number] = self._limit(key[0], key[-1])
        return number

    def _limit(self, kind: Hashable, which: Hashable) -> np.ndarray:
        if kind in (READINGS, ROUNDED):
            left, most = self.profile.readings_left(self.days), self.lab.most_readings
            return left / most if kind == READINGS else rounded_limits(left, most)[ROUNDINGS.index(which)]
        if not isinstance(centre := which, WorkCentre):
            return np.ones(len(self.widths))
        placements, count = self.profile.placements[centre], len(centre.chambers)
        if kind == SPACE:
            spans = [(each.start, each.end, each.units / centre.capacity) for each in placements]
            count = self._peers(centre)
        else:
            outages = [(*outage, 1.0) for outage in centre.outages]
            spans = [(placement.begin, placement.end, 1.0) for placement in placements] + outages
            spans += [(centre.closes, self.edges[-1], 1.0)] * bool(centre.closes < self.edges[-1])
        if not spans:
            return np.full(len(self.widths), float(count))
        used = Rates.of_spans(*np.array(spans).T)
        used = Rates(used.edges, used.values.clip(0, count))
        return np.maximum(0, count - np.diff(used.until(self.edges)) / self.widths)

    def limit(self, cells: tuple[int, ...]) -> float:
        """That of a cut."""
        number, period = divmod(cells[0], self.stride)
        if number in self.limits:
            return float(self.limits[number][period])
        keys = list(self.numbers)
        if self.stations and keys[number][0] == STATION:
            return self.stations.limit(keys, cells)
        return float(self._peers(cast(Place, keys[number][-1]).centre))

    def like(self, other: "Resources", cells: tuple[int, ...]) -> list[tuple[int, ...]]:
        """The cuts here that stand for one of the other's: one for each peer, if it has pooled them."""
        keys = list(other.numbers)
        found = [(keys[cell // self.stride], cell % self.stride) for cell in cells]
        owner = found[0][0][-1]
        centre = owner.centre if isinstance(owner, Place) else owner
        if not isinstance(centre, WorkCentre) or self.pools_peers or not other.pools_peers:
            return [tuple(self.number(*key) * self.stride + period for key, period in found)]

        def moved(key: tuple[Hashable, ...], peer: WorkCentre) -> int:
            *kind, where = key
            return self.number(*kind, where._replace(centre=peer) if isinstance(where, Place) else peer)

        return [
            tuple(moved(key, peer) * self.stride + period for key, period in found)
            for peer in self.lab.peers[centre]
        ]

    # Use.

    def _spans(self, test: int, placement: Placement, is_key: bool) -> list[Span]:
        place = self.counted_at(placement.place)
        centre, spans = place.centre, []
        if not centre.shared:
            spans.append((self.number(CHAMBERS, centre), placement.begin, placement.end, 1.0))
        elif centre.chambers:
            share = 1 / self.workload.tests[test].twins.get(place, 1)
            spans.append((self.number(TEST_AT, test, place), placement.begin, placement.end, share))
        if centre.counts_units:
            used = placement.start, placement.end, placement.units / centre.capacity
            spans.append((self.number(SPACE, centre), *used))
            spans += [(self.number(UNITS_AT, place), *used)] if centre.chambers else []
        if is_key:
            ahead, behind = self._ahead_of[test], self._behind[test]
            spans += [(self.number(WAIT, *pair), -math.inf, placement.end, 1.0) for pair in ahead]
            spans += [(self.number(WAIT, *pair), placement.start, math.inf, 1.0) for pair in behind]
        return spans

    @cached_property
    def _ahead_of(self) -> dict[int, list[tuple[int, int]]]:
        successors = self.workload.successors
        return {t: [(t, then) for then in successors[t] if then in self.tests] for t in self.tests}

    @cached_property
    def _behind(self) -> dict[int, list[tuple[int, int]]]:
        predecessors = self.workload.predecessors
        return {t: [(one, t) for one in predecessors[t] if one in self.tests] for t in self.tests}

    def used_by(self, columns: Sequence[Column]) -> sparse.csr_array:
        """By (column, cell)."""
        spans, daily = [], []
        for number, column in enumerate(columns):
            key_run = self.workload.tests[column.test].key_run
            for run, placement in enumerate(column.placements):
                if placement:
                    spans += [(number, *span) for span in self._spans(column.test, placement, run == key_run)]
                    daily += [self._readings(number, placement)] if self.days else []
                    daily += self.stations.used_by(number, placement) if self.stations else []
        user, resource, begin, end, amount = np.reshape(spans, (-1, 5)).T
        edges = self.edges
        first, stop = edges.searchsorted(begin, side="right") - 1, edges.searchsorted(end)
        span, period = ragged(first.clip(0), stop.clip(0, len(self.widths)))
        overlap = np.minimum(end[span], edges[period + 1]) - np.maximum(begin[span], edges[period])
        share = amount[span] * overlap / self.widths[period]
        entries = [user[span], resource[span] * self.stride + period, share]
        users, cells, amounts = np.hstack([entries, *daily])
        where = users.astype(np.int32), cells.astype(np.int32)
        return sparse.csr_array((amounts, where), shape=(len(columns), self.cells))

    def _readings(self, user: int, placement: Placement) -> np.ndarray:
        """Rows of the user, the cell and the amount."""
        days, shares = self.lab.patterns.daily(placement.pattern, placement.start)
        by_day, most = np.bincount(days, shares)[: self.days], self.lab.most_readings
        days = np.flatnonzero(by_day)
        amounts = {self.number(READINGS): by_day[days] * placement.units / most}
        if (max(ROUNDINGS) + 1) * placement.units >= most:
            for k, share in zip(ROUNDINGS, rounded_shares(placement.units, most).tolist(), strict=True):
                amounts[self.number(ROUNDED, k)] = np.floor(by_day[days] + 1e-9) * share
        cells = np.add.outer(np.array(list(amounts)) * self.stride, days).ravel()
        return np.array([np.full(len(cells), user), cells, np.concatenate(list(amounts.values()))])

    def cuts(self, use: np.ndarray) -> list[Cut]:
        """The limits that this use of the cells passes."""
        use, cuts = use.reshape(-1, self.stride), list[Cut]()
        for number, limit in self.limits.items():
            over = np.flatnonzero(use[number, : len(limit)] > limit + VIOLATION).tolist()
            cuts += [((number * self.stride + period,), float(limit[period])) for period in over]
        # A shared chamber is at one set point at a time, whichever way each is measured.
        for centre, places in self.set_points.items():
            peers = float(self._peers(centre))
            fullest = np.array([np.take(place, use[place].argmax(axis=0)) for place in places.values()])
            shares = np.take_along_axis(use, fullest, axis=0)
            for period in np.flatnonzero(shares.sum(axis=0) > peers + VIOLATION).tolist():
                cuts.append((tuple((fullest[:, period] * self.stride + period).tolist()), peers))
        return cuts + list(self.stations.cuts(use) if self.stations else ())


class DualPrices:
    """A price for money and for each cell. All that there is has a `worth`, which includes `of_cells`."""

    def __init__(
        self,
        resources: Resources,
        cells: np.ndarray,
        money: float,
        of_cells: float,
        budget: float,
        of_rules: RulePrices | None = None,
        fees: Sequence[float] = (),
    ) -> None:
        self.fees = fees
        self.resources, self.money, self.of_cells, self.of_rules = resources, money, of_cells, of_rules
        self.worth = of_cells + (money * budget if money else 0) - (of_rules.value if of_rules else 0)
        self.cells = cells.reshape(-1, resources.stride)
        self._priced = set(np.flatnonzero(self.cells.any(axis=1)).tolist())
        self._known: dict[tuple[int, ...], Rates] = {}

    def flat(self, test: int) -> float:
        """What every column of a test pays, beside its score."""
        return (self.fees[test] if self.fees else 0.0) + (self.of_rules.flat(test) if self.of_rules else 0.0)

    def of_the_lab(self) -> "DualPrices":
        """Without those of an analyst's rules, and of money."""
        return DualPrices(self.resources, self.cells, 0.0, self.of_cells, 0.0)

    def _numbers(self, keys: Sequence[tuple[Hashable, ...]]) -> tuple[int, ...]:
        return tuple(
            number for key in keys if (number := self.resources.numbers.get(key, -1)) in self._priced
        )

    def _rates(self, keys: Sequence[tuple[Hashable, ...]], units: float = 1.0) -> Rates | None:
        if (numbers := self._numbers(keys)) and numbers not in self._known:
            widths = self.resources.widths
            prices = self.cells[list(numbers), : len(widths)].sum(axis=0)
            self._known[numbers] = Rates(self.resources.edges, prices / widths / units)
        return self._known.get(numbers)

    def pricer(self, test: int, profile: ResourceProfile, span: tuple[float, float], aim: Aim) -> RunPricer:
        def place_prices(place: Place) -> PlacePrices:
            place = self.resources.counted_at(place)
            centre = place.centre
            key = (TEST_AT, test, place) if centre.shared else (CHAMBERS, centre)
            held = self._rates([key], workload.tests[test].twins.get(place, 1))
            keys = [(SPACE, centre), (UNITS_AT, place)]
            per_unit = self._rates(keys, centre.capacity) if centre.shared else None
            return PlacePrices(held, per_unit, aim.per_time if centre.chambers else 0.0)

        workload = self.resources.workload
        until_end = self._rates([(WAIT, test, then) for then in workload.successors[test]])
        after_start = self._rates([(WAIT, first, test) for first in workload.predecessors[test]])
        waits = Waits(until_end, after_start) if until_end or after_start else NO_WAITS
        charges = workload.tests[test].charges(aim.per_penalty)
        return RunPricer(
            profile,
            *span,
            place_prices,
            waits,
            self._per_reading,
            self._priced_until,
            charges=charges,
            per_work=self._per_work,
            limits=aim.limits_of(workload.tests[test].job).runs,
            tells_peers_apart=not self.resources.pools_peers,
        )

    @cached_property
    def _per_work(self) -> StationPrices | None:
        return self.resources.stations.prices(self.cells) if self.resources.stations else None

    @cached_property
    def _priced_until(self) -> float:
        """From then on, all is free."""
        resources, time, ends = self.resources, self.resources.lab.time, [0.0]
        for (kind, *_), prices in zip(resources.numbers, self.cells, strict=False):
            if (priced := np.flatnonzero(prices)).size:
                after = priced[-1] + 1
                ends.append(
                    after * time.day
                    if time and kind in (READINGS, ROUNDED, STATION)
                    else resources.edges[after]
                )
        return float(max(ends))

    @cached_property
    def _per_reading(self) -> DayPrices | None:
        keys = [(READINGS,), *((ROUNDED, k) for k in ROUNDINGS)]
        by_day = np.array([self.cells[list(self._numbers([key]))].sum(axis=0) for key in keys])
        by_day[0] /= self.resources.lab.most_readings
        if self.of_rules:
            days = max(by_day.shape[1], len(self.of_rules.per_reading))
            by_day = np.array([padded(prices, days) for prices in by_day])
            by_day[0] += padded(self.of_rules.per_reading, days)
        return DayPrices(by_day) if by_day.any() else None
