"""What the search needs of each test: plans on demand, and a bound on all those that it has not seen."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from adtopt.campaign.catalogues.pairs import MOST_RUNS, OwnRuns
from adtopt.campaign.catalogues.plan_arrays import Plans, best_by_each, best_of_each, row_numbers
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.charges import NO_CHARGES, Charges
from adtopt.campaign.lab.profile import Lab, Placement
from adtopt.campaign.lab.run_prices import Need, Role, RunPricer, Runs
from adtopt.campaign.lab.timed_readings import ReadingRule
from adtopt.campaign.rules.names import TimedRun
from adtopt.core.plans.plan import Plan
from adtopt.core.plans.runs import Axis, Readings, Run
from adtopt.solvers.interface.clock import Clock


@dataclass(frozen=True, eq=False)
class Job:
    """The limits that a campaign puts on one test."""

    name: str
    axes: tuple[Axis, ...]
    centres: tuple[WorkCentre, ...]
    release: float = 0.0
    deadline: float = math.inf
    after: tuple[str, ...] = ()
    waits: bool = False  # whether it waits for another test, or another for it
    together: bool = False
    weight: float = 1.0
    penalty: float = math.inf  # for leaving it out
    fixed_cost: float = 0.0
    most_cost: float = math.inf
    most_error: float = math.inf
    reading: ReadingRule | None = None
    ready: float = 0.0  # from when its units may be read before a loading
    due: float = math.inf  # or the end of its runs that have started, if that is later
    late_rate: float = 0.0  # for a unit of time
    late_already: float = 0.0  # the time by which those runs are
    # In the last result.
    last_plan: Plan | None = None  # if that is still allowed
    waiting: Mapping[int, Booking] = field(default_factory=dict)  # by run
    move_cost: float = 0.0
    # What an analyst's rules add.
    started: Sequence[TimedRun] = ()
    most_loss: float = math.inf
    is_measured: bool = False  # whether they use its loss, its cost or its units
    is_priced_by_run: bool = False  # whether they use its start, its end or its chambers
    wants_more: bool = False  # whether a larger or a later plan can suit them better
    wants_more_loss: bool = False

    @property
    def optional(self) -> bool:
        return self.penalty < math.inf


@dataclass(frozen=True, eq=False)
class Scoring:
    """A plan's score is its priced loss and cost, and the least price of each of its runs."""

    pricer: RunPricer
    per_loss: float
    per_cost: float
    most_loss: float = math.inf
    per_unit: float = 0.0  # only an analyst's rules give one, or a negative price

    def of(self, loss: np.ndarray, cost: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Without the runs. `units` are those of the whole plan."""
        allowed = (loss <= self.most_loss) & (loss < math.inf)
        score = self.per_loss * np.where(allowed, loss, 0) + self.per_cost * cost
        return np.where(allowed, score + self.per_unit * units if self.per_unit else score, math.inf)

    def times(self, factor: float) -> "Scoring":
        """With the same prices for the lab."""
        per_loss, per_cost, per_unit = (factor * x for x in (self.per_loss, self.per_cost, self.per_unit))
        pricer = replace(self.pricer, charges=self.pricer.charges.times(factor))
        return Scoring(pricer, per_loss, per_cost, self.most_loss, per_unit)

    def of_plans(self, plans: Plans, optimistic: bool = False) -> np.ndarray:
        """An `optimistic` score takes each plan at the least loss that it stands for."""
        return self.of(plans.loss_bound if optimistic else plans.loss, plans.cost, plans.total_units)


class Placed(NamedTuple):
    """Each run at its cheapest, whatever the other runs of its plan do."""

    price: np.ndarray
    place: np.ndarray  # (run, plan)
    start: np.ndarray


class Asks(NamedTuple):
    """The runs of some plans, sorted by place, so that they can be priced many times."""

    unplaced: np.ndarray  # the price of each run so far
    barred: np.ndarray  # infinite for each plan whose runs are in each other's way
    by_place: list[tuple[Place, int, Role, np.ndarray, Runs]]  # with the place's number

    def placed(self, pricer: RunPricer) -> Placed:
        price, shape = self.unplaced.flatten(), self.unplaced.shape
        start, where = np.zeros(len(price)), np.full(len(price), -1)
        for place, number, role, rows, runs in self.by_place:
            if pricer.can_skip(place):
                continue
            least, first = pricer.cheapest(place, runs, role)
            if limits := pricer.limits.get(role.run):
                least[(runs.units < limits.units[0]) | (runs.units > limits.units[1])] = math.inf
            if not (better := least < price[rows]).all():
                rows, least, first = rows[better], least[better], first[better]
            price[rows], start[rows], where[rows] = least, first, number
        of_plans = price.reshape(shape).sum(axis=0) + self.barred
        return Placed(of_plans, where.reshape(shape), start.reshape(shape))


@dataclass(frozen=True)
class ScoreLimits:
    """Which plans could still be part of a better schedule.

    They score at most the `ceiling`, and at most `spread` more than any plan that could take their place and
    whose loss is at most `enough`.
    """

    ceiling: float = math.inf
    spread: float = math.inf
    enough: float = math.inf

    def within(self, spread: float) -> "ScoreLimits":
        return replace(self, spread=min(self.spread, spread))


class Catalogue(ABC):
    """The plans of one test. Those that have been found so far are in the `pool`, and keep their numbers."""

    key_run = 0  # the one that stands for the test in the master's precedences
    has_every_plan = True  # False if one plan may stand for others that only have more loss
    has_one_plan = False  # at most, as a test that is fixed or has started
    time_step: float | None = None  # of which its lengths are multiples

    def __init__(self, job: Job, lab: Lab) -> None:
        self.job, self.lab = job, lab
        self.loads: dict[tuple[Place, ...], int] = {(): 0}
        self.places: dict[Place, int] = {}
        self._fits = np.zeros((0, 0), dtype=bool)
        self._numbers: dict[bytes, int] = {}
        self._pool: Plans | None = None
        self._own_runs = OwnRuns(lab, job.centres, job.release, job.deadline, job.together)
        self.last_plan: int | None = None  # its number in the pool, once `recall` has put it there
        self.last_runs: dict[int, Placement] = {}

    # What each kind supplies.

    @abstractmethod
    def sample(self, hurried: bool) -> Plans:
        """Some plans of all sizes, found quickly. If it is `hurried`, small ones will do."""

    def broaden(self, scoring: Scoring) -> None:  # noqa: B027  (a short list has nothing to add)
        """Add plans that score well, for each length and each kind of chamber."""

    def near(self, plans: Plans) -> Plans:
        """Plans that differ a little from one, as a change in the budget might ask for."""
        return plans

    def resized(self, plans: Plans) -> Plans:
        """Like some plans, but with far more or fewer units, as the room that is left might ask for."""
        return plans

    @abstractmethod
    def least(self, scoring: Scoring, tolerance: float, clock: Clock) -> float:
        """A bound on the score of every plan. Adds plans that come within the relative tolerance of it."""

    @abstractmethod
    def plans_within(self, scoring: Scoring, wanted: ScoreLimits, clock: Clock) -> Plans | None:
        """At least all the plans that are wanted, or None if they are too many."""

    @abstractmethod
    def of_plan(self, plan: Plan) -> Plans:
        """A plan from elsewhere, which keeps to the test's limits."""

    @abstractmethod
    def plan(self, recipe: np.ndarray) -> Plan: ...

    @property
    def least_possible(self) -> float:
        """A bound on every score, at any prices that a master can give."""
        return -math.inf if self.job.wants_more else 0.0

    # The pool.

    @property
    def pool(self) -> Plans:
        assert self._pool is not None
        return self._pool

    def add(self, plans: Plans) -> np.ndarray:
        """Returns their numbers."""
        known, recipes = len(self._numbers), np.ascontiguousarray(plans.recipe.T, dtype=float)
        keys = recipes.view(f"V{recipes.shape[1] * 8}").ravel().tolist()
        numbers = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys], dtype=int)
        distinct, first = np.unique(numbers, return_index=True)
        new = plans[first[distinct >= known]]
        self._pool = new if self._pool is None else Plans.joined([self._pool, new])
        return numbers

    def _sizes(self, units: np.ndarray) -> np.ndarray:
        """How many of the places' capacities each run passes."""
        return np.array(sorted({place.centre.capacity for place in self.places})).searchsorted(units)

    def footprints(self, plans: Plans) -> np.ndarray:
        """Equal columns for plans that have the same patterns, and fit the same places."""
        return np.vstack([plans.pattern, plans.load, self._sizes(plans.units)])

    def best_by_footprint(self, plans: Plans, score: np.ndarray) -> np.ndarray:
        return best_of_each(row_numbers(self.footprints(plans)), score)

    def fronts(self, plans: Plans, scores: Sequence[np.ndarray]) -> np.ndarray:
        """The best of each footprint by any of the scores, less those that a shorter one beats by all."""
        footprints = self.footprints(plans)
        best = np.unique(best_by_each(row_numbers(footprints), scores))
        if self.lab.time or (plans.pattern != plans.pattern[0]).any():
            return best
        kind = row_numbers(footprints[len(plans.pattern) :, best])
        order = np.lexsort((self.lab.patterns.lengths[plans.pattern[0, best]], kind))
        kept = [best[:0]]
        for alike in np.split(best[order], 1 + np.flatnonzero(np.diff(kind[order]))):
            score = np.array([row[alike] for row in scores])
            kept.append(alike[(score == np.minimum.accumulate(score, axis=1)).any(axis=0)])
        return np.sort(np.concatenate(kept))

    # The last result.

    def placement_of(self, need: Need, booking: Booking) -> Placement | None:
        """None if its chamber would no longer take the run."""
        places = (place for place in need.places if booking.chamber in (place.centre.chambers or (None,)))
        end = max(booking.end, booking.start + self.lab.patterns.lengths.item(need.pattern))
        return next(
            (Placement(place, booking.start, end, need.units, need.pattern) for place in places), None
        )

    def recall(self) -> None:
        """Add the last result's plan to the pool, and find the places that its runs had."""
        if self.job.last_plan is None or not len(plans := self.of_plan(self.job.last_plan)):
            return
        (self.last_plan,) = self.add(plans).tolist()
        for run, need in self.needs(self.last_plan).items():
            if run in self.job.waiting and (placement := self.placement_of(need, self.job.waiting[run])):
                self.last_runs[run] = placement

    # Charges.

    @property
    def shares_of_lateness(self) -> tuple[float, ...]:
        return (1 / len(self.pool.units),) if self.job.late_rate else (1.0,)

    def charges(self, factor: float, per_move: float = 0.0) -> Charges:
        """Its own times a factor, and a further price for each move."""
        job, move_cost = self.job, factor * self.job.move_cost + per_move
        if not (job.late_rate or (move_cost and self.last_runs)):
            return NO_CHARGES
        last = self.last_runs if move_cost else {}
        return Charges(job.due, factor * job.late_rate, self.shares_of_lateness, move_cost, last)

    # Places.

    @property
    def most_read_at_once(self) -> float:
        """The most units that one reading can have."""
        if (rule := self.job.reading) is None:
            return self.lab.most_readings
        return math.floor((rule.early + rule.late) / rule.per_unit + 1e-6) if rule.per_unit else math.inf

    def pattern_of_times(self, times: Sequence[float]) -> int:
        release = self.job.ready if self.job.reading and not times[0] else 0.0
        return self.lab.patterns.of_times(times, self.job.reading, release)

    def pattern_of(self, readings: Readings, units: int, release: float = 0.0) -> int:
        release = self.job.ready if self.job.reading and 0 in readings else release
        return self.lab.patterns.of_readings(readings, units, self.job.reading, release)

    @property
    def twins(self) -> Mapping[Place, int]:
        """The places where several runs of one plan could sit together, with the most that could."""
        return {}

    def load_of(self, run: Run) -> int:
        """The number of the set of places that could hold the run, if it had few enough units."""
        places = self.lab.places_for(self.job.name, self.job.axes, self.job.centres, run)
        for place in places:
            self.places.setdefault(place, len(self.places))
        return self.loads.setdefault(places, len(self.loads))

    @property
    def fits(self) -> np.ndarray:
        """By (place, load)."""
        if self._fits.shape[1] < len(self.loads):
            fits = [[place in load for load in self.loads] for place in self.places]
            self._fits = np.array(fits, dtype=bool).reshape(-1, len(self.loads))
        return self._fits

    def holds(self, load: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Whether each place, along a new first axis, can hold each run."""
        holds = self.fits.take(load * (units > 0), axis=1)
        for place, number in self.places.items():
            holds[number] &= units <= place.centre.capacity
        return holds

    def needs(self, plan: int) -> dict[int, Need]:
        """The runs of a plan in the pool."""
        loads, pool = list(self.loads), self.pool
        runs = zip(*(field[:, plan].tolist() for field in (pool.load, pool.units, pool.pattern)), strict=True)
        return {
            run: Need([place for place in loads[load] if units <= place.centre.capacity], units, pattern, run)
            for run, (load, units, pattern) in enumerate(runs)
            if units
        }

    # Scores.

    def roles(self, count: int, by_run: bool = False) -> list[tuple[Role, np.ndarray]]:
        """Each with the runs, along a first axis, that are priced as it."""
        runs, key, waits = np.arange(count)[:, None], self.key_run, self.job.waits
        if by_run or self.job.is_priced_by_run or self.last_runs or len(self.shares_of_lateness) > 1:
            return [(Role(run, waits and run == key), runs == run) for run in range(count)]
        if waits:
            return [(Role(0, True), runs == key), (Role(0, False), runs != key)]
        return [(Role(0, False), runs >= 0)]

    def asks(self, units: np.ndarray, load: np.ndarray, pattern: np.ndarray, by_run: bool = False) -> Asks:
        """They must be asked `by_run` for a pricer that has limits."""
        holds, roles = self.holds(load, units), self.roles(len(units), by_run)
        asked: dict[Place, list[tuple[Role, np.ndarray, Runs]]] = {}  # peers are asked for the same
        by_place = []
        for place, number in self.places.items():
            if not place.centre.first_peer:
                rows = ((role, np.flatnonzero(holds[number] & mask)) for role, mask in roles)
                asked[place] = [
                    (role, runs, Runs.of(pattern.take(runs), units.take(runs)))
                    for role, runs in rows
                    if runs.size
                ]
            by_place += [(place, number, *of_role) for of_role in asked[place.pooled]]
        possible: np.ndarray | bool = True
        if 1 < len(units) <= MOST_RUNS and not self.twins:
            members = [[place.centre is centre for place in self.places] for centre in self.job.centres]
            fits = np.array([holds[member].any(axis=0) for member in members], dtype=bool)
            possible = self._own_runs.are_possible(fits.reshape(len(members), *units.shape), units, pattern)
        return Asks(np.where(units > 0, math.inf, 0.0), np.where(possible, 0, math.inf), by_place)

    def placed(self, pricer: RunPricer, plans: Plans) -> Placed:
        return self.asks(plans.units, plans.load, plans.pattern, bool(pricer.limits)).placed(pricer)

    def scores(self, scoring: Scoring, plans: Plans, optimistic: bool = False) -> np.ndarray:
        return scoring.of_plans(plans, optimistic) + self.placed(scoring.pricer, plans).price

    def chamber_time(self, plans: Plans) -> np.ndarray:
        """The summed length of each plan's runs above use stress."""
        indoors = np.array([any(place.centre.chambers for place in load) for load in self.loads])
        lengths = self.lab.patterns.lengths[plans.pattern] * (plans.units > 0)
        return (lengths * indoors[plans.load]).sum(axis=0)
