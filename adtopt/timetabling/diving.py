"""From the master to a schedule: book the tests that it is surest of, and solve it again for the rest."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from adtopt.lab.chambers import Place
from adtopt.lab.diary import DUST, Diary
from adtopt.solvers.clock import Clock
from adtopt.timetabling.generation import Bound, Pricer
from adtopt.timetabling.master import Master
from adtopt.timetabling.workload import Column, Schedule, stays_of

BATCH = 0.15  # the share of the open tests that one step books
FIRST_ROUNDS, ROUNDS = 12, 4  # of column generation, at the start and after each step
STEEP = 0.06  # a step is tried again if each test in it adds more than this share of a typical one's value
TRIES = 6
JITTER = 0.1  # on the weights of columns, so that no two dives are alike
SEEDS = 8  # columns of each test that the next master starts with
PLANS_TRIED = 10  # where the master's column cannot be booked as it is
SETTLED = 1e-3  # of a typical test's value


def fits(diary: Diary, column: Column, span: tuple[float, float], together: bool) -> bool:
    """Whether the column can be booked."""
    stays = stays_of([column])
    if any(stay.start < span[0] - DUST * stay.end or stay.end > span[1] * (1 + DUST) for stay in stays):
        return False
    if together and len({stay.start for stay in stays}) > 1:
        return False
    with ExitStack() as stack:
        for stay in stays:
            if not diary.has_room_for(stay):
                return False
            if stay is not stays[-1] and (stay.place.bank.chambers or diary.lab.counts_units):
                stack.enter_context(diary.pencilled(stay))
    return True


def seeded(master: Master, columns: Iterable[Column]) -> Master:
    """The master, with those of the columns whose runs each still have room."""
    workload, kept = master.workload, []
    for column in columns:
        if column.test not in master.spans or workload.weighted_loss(column) > master.aim.most_loss:
            continue
        earliest, latest = master.spans[column.test]
        is_in_time = all(earliest <= stay.start and stay.end <= latest for stay in column.stays if stay)
        if is_in_time and (not master.is_strict or workload.is_consistent(column, master.diary)):
            kept.append(column)
    by_place: dict[Place, list[tuple[float, ...]]] = defaultdict(list)
    for number, column in enumerate(kept):
        for stay in filter(None, column.stays):
            by_place[stay.place].append((number, stay.begin, stay.start, stay.end, stay.units))
    has_room = np.ones(len(kept), dtype=bool)
    for place, rows in by_place.items():
        numbers, begin, start, end, units = np.array(rows).T
        has_room[numbers[master.diary.vacancy(place).room(begin, start, end) < units].astype(int)] = False
    master.add(compress(kept, has_room))
    return master


class Node(NamedTuple):
    """A partial schedule, with the solved master of the other tests."""

    schedule: Schedule
    master: Master
    bound: Bound
    booked: float = 0.0  # the aim's value of what the dive has booked

    @property
    def value(self) -> float:
        return self.booked + self.master.value


class Dive:
    """A step that raises the master's value by much is tried again in other ways, and the best is kept."""

    def __init__(self, pricer: Pricer, rng: np.random.Generator, clock: Clock) -> None:
        self.pricer, self.rng, self.clock = pricer, rng, clock

    def start(self, root: Master, bound: Bound, fixed: Schedule, seeds: Iterable[Column]) -> Node | None:
        """From a master that was solved for these tests or for more."""
        self.pricer.mender.forget()
        return self._node(Node({}, root, bound), fixed, seeds, 0.0, FIRST_ROUNDS)

    def _node(
        self, parent: Node, schedule: Schedule, seeds: Iterable[Column], booked: float, rounds: int = ROUNDS
    ) -> Node | None:
        old, workload = parent.master, parent.master.workload
        master = Master(workload, old.aim, old.scale, old.resources.edges, schedule, workload.diary(schedule))
        master.is_strict = True
        centre = master.inherit(old, parent.bound.duals)
        bound = self.pricer.over_pools(seeded(master, seeds), SETTLED * old.scale, self.clock, rounds, centre)
        # A value that is still far above the bound says little of the step that led here.
        if bound and master.value - bound.value > (unsettled := STEEP * old.scale):
            duals = None if master.is_short else bound.duals
            bound = self.pricer.over_pools(master, unsettled, self.clock, 2 * ROUNDS, duals)
        return Node(schedule, master, bound, booked) if bound else None

    def run(self, node: Node | None, cutoff: float = math.inf) -> Schedule | None:
        """It gives up beyond the `cutoff`. Once time is up, the rest is booked at the last prices."""
        while node and node.booked + node.bound.value < cutoff:
            if self.clock.stopped:
                return Step(node, self.pricer, self.rng, set()).all()
            found = self._best_step(node)
            if not isinstance(found, Node):
                return found
            node = found
        return None

    def _best_step(self, node: Node) -> Node | Schedule | None:
        master, seeds = node.master, node.master.promising(SEEDS)
        count, best, least, tried = math.ceil(BATCH * len(master.tests)), None, math.inf, set[Column | int]()
        for attempt in range(TRIES):
            step = Step(node, self.pricer, self.rng, tried)
            if step.book(count):
                if len(step.schedule) == len(master.workload.tests):
                    return step.schedule
                new = [(test, step.schedule[test]) for test in master.tests if test in step.schedule]
                booked = node.booked + sum(master.value_of(*own) for own in new)
                child = self._node(node, step.schedule, seeds, booked)
                rise = (child.value - node.value) / len(new) / master.scale if child else math.inf
                best, least = (child, rise) if rise < least else (best, least)
                tried |= {column or test for test, column in new if count == 1}
            is_short = best is None or best.master.is_short
            if least <= STEEP or self.clock.stopped or (attempt >= 2 and not is_short):
                break
            count = math.ceil(count / 2)
        return best


class Step:
    """Books tests of a node, the surest first, but not in the ways that have been `tried`."""

    def __init__(
        self, node: Node, pricer: Pricer, rng: np.random.Generator, tried: set[Column | int]
    ) -> None:
        self.master, self.prices, self.workload = node.master, node.bound.prices, node.master.workload
        self.pricer, self.rng, self.tried = pricer, rng, tried
        self.schedule, self.diary = dict(node.schedule), self.workload.diary(node.schedule)
        self.reserves = self.workload.least_costs(self.master.aim, self.master.tests)

    def all(self) -> Schedule | None:
        while len(self.schedule) < len(self.workload.tests):
            if not self.book(len(self.master.tests), mending=True):
                return None
        return self.schedule

    def _favourites(self) -> list[tuple[int, Column | None]]:
        """The heaviest column of each open test whose predecessors are booked, the surest first."""
        master, jobs = self.master, [test.job for test in self.workload.tests]
        best: dict[int, tuple[float, Column | None]] = {
            test: (weight if jobs[test].optional and test not in self.tried else 0.0, None)
            for test, weight in zip(master.tests, master.left_out.tolist(), strict=True)
        }
        columns = list(master.columns)
        for number in np.flatnonzero(master.weights > 1e-9).tolist():
            if master.weights[number] > best[(own := columns[number]).test][0] and own not in self.tried:
                best[own.test] = master.weights[number], own
        ready = [
            (weight + JITTER * self.rng.random(), test, column)
            for test, (weight, column) in best.items()
            if test not in self.schedule
            and all(one in self.schedule for one in self.workload.predecessors[test])
        ]
        return [(test, column) for _, test, column in sorted(ready, key=lambda own: -own[0])]

    def book(self, count: int, mending: bool = False) -> bool:
        """Returns False if a test has no room left. Without `mending`, only the first gets another column."""
        for test, column in self._favourites():
            self.pricer.keep_time()
            job = self.workload.tests[test].job
            if not (self._can_book(column) if column else job.optional):
                if len(self.schedule) + len(self.master.tests) > len(self.workload.tests) and not mending:
                    continue
                if not (column := self._mended(test, column)) and not job.optional:
                    return False
            self.schedule[test], self.reserves[test] = column, 0
            for stay in stays_of([column]):
                self.diary.book(stay)
            if not (count := count - 1):
                break
        return True

    def _money_for(self, test: int) -> float:
        return self.workload.money_left(self.schedule) - self.reserves.sum() + self.reserves[test]

    def _span(self, test: int, column: Column | None) -> tuple[float, float]:
        """The master knows a test by its key run, so no other may keep the next tests waiting longer."""
        tests = self.workload.tests
        earliest, latest = self.workload.span(test, self.schedule, self.master.aim.latest)
        key = column.stays[tests[test].key_run] if column else None
        if key and (waiting := set(self.workload.successors[test]) - set(self.schedule)):
            used = compress(self.master.columns, self.master.weights)
            keys = filter(None, (own.stays[tests[own.test].key_run] for own in used if own.test in waiting))
            latest = min(latest, max(key.end, min((own.start for own in keys), default=math.inf)))
        return earliest, latest

    def _can_book(self, column: Column) -> bool:
        test = column.test
        if self.workload.cost([column]) > self._money_for(test):
            return False
        return fits(self.diary, column, self._span(test, column), self.workload.tests[test].job.together)

    def _mended(self, test: int, favourite: Column | None) -> Column | None:
        """The plan that scores best once all its runs are placed."""
        catalogue, scoring = self.workload.tests[test], self.master.scoring(test, self.prices)
        if favourite and self.workload.cost([favourite]) > self._money_for(test):
            cheaper = catalogue.near(catalogue.pool[[favourite.plan]])
            cheaper = cheaper[cheaper.cost <= self._money_for(test)]
            catalogue.add(
                cheaper[catalogue.best_by_footprint(cheaper, scoring.of(cheaper.loss, cheaper.cost))]
            )
        pool, job = catalogue.pool, catalogue.job
        for earliest, latest in dict.fromkeys([self._span(test, favourite), self._span(test, None)]):
            quote = replace(scoring.quote, diary=self.diary, earliest=earliest, latest=latest)
            score = catalogue.scores(replace(scoring, quote=quote), pool)
            score[pool.cost > self._money_for(test)] = math.inf
            best, found = self.master.aim.leaving_out(job) if job.optional else math.inf, None
            for plan in worth_trying(score, catalogue.chamber_time(pool), pool.units.sum(axis=0)):
                if score[plan] < best and (placed := self.workload.column(test, plan, quote)):
                    value = placed[0] + float(scoring.of(pool.loss[plan], pool.cost[plan]))
                    best, found = (value, placed[1]) if value < best else (best, found)
            if found:
                return found
        return None


def worth_trying(score: np.ndarray, *sizes: np.ndarray) -> list[int]:
    """The plans that score best, and then the best of those that are ever smaller in each size."""
    order = np.argsort(score, kind="stable")[: np.isfinite(score).sum()]
    plans = order[:PLANS_TRIED].tolist()
    for size in sizes:
        smaller = order[np.diff(np.minimum.accumulate(size[order]), prepend=math.inf) < 0]
        plans += [*smaller[:: 1 + len(smaller) // PLANS_TRIED].tolist(), *smaller[-1:].tolist()]
    return sorted(set(plans), key=lambda plan: score[plan])
