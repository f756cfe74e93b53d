"""Diving (Sadykov et al. 2019): book the tests that the master is surest of, and solve it for the rest."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.pricing.lagrangian import Bound, ColumnGenerator
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import Column, Schedule
from adtopt.campaign.search import tuning
from adtopt.campaign.search.booking import BookingStep
from adtopt.solvers.interface.clock import Clock


def seeded(master: Master, columns: Iterable[Column]) -> Master:
    """The master, with those of the columns whose runs each still have room."""
    workload, kept = master.workload, []
    for column in columns:
        if column.test not in master.spans or workload.weighted_loss(column) > master.aim.most_loss:
            continue
        if not master.aim.limits_of(workload.tests[column.test].job).allow(
            column, workload.lab.patterns.lengths
        ):
            continue
        earliest, latest = master.spans[column.test]
        placements = filter(None, column.placements)
        is_in_time = all(earliest <= placement.start and placement.end <= latest for placement in placements)
        if is_in_time and (not master.is_strict or workload.is_consistent(column, master.profile)):
            kept.append(column)
    by_place: dict[Place, list[tuple[float, ...]]] = defaultdict(list)
    for number, column in enumerate(kept):
        for placement in filter(None, column.placements):
            use = (number, placement.begin, placement.start, placement.end, placement.units)
            by_place[placement.place].append(use)
    has_room = np.ones(len(kept), dtype=bool)
    for place, rows in by_place.items():
        numbers, begin, start, end, units = np.array(rows).T
        has_room[numbers[master.profile.vacancy(place).room(begin, start, end) < units].astype(int)] = False
    master.add(compress(kept, has_room))
    return master


class PartialSchedule(NamedTuple):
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

    def __init__(self, generator: ColumnGenerator, rng: np.random.Generator, clock: Clock) -> None:
        self.generator, self.rng, self.clock = generator, rng, clock

    def start(
        self, root: Master, bound: Bound, fixed: Schedule, seeds: Iterable[Column]
    ) -> PartialSchedule | None:
        """From a master that was solved for these tests or for more."""
        self.generator.repair.forget()
        return self._node(PartialSchedule({}, root, bound), fixed, seeds, 0.0, tuning.FIRST_ROUNDS)

    def _node(
        self,
        parent: PartialSchedule,
        schedule: Schedule,
        seeds: Iterable[Column],
        booked: float,
        rounds: int = tuning.DIVE_ROUNDS,
    ) -> PartialSchedule | None:
        old, workload = parent.master, parent.master.workload
        edges = old.resources.edges
        master = Master(workload, old.aim, old.scale, edges, schedule, old.links, is_strict=True)
        stabiliser = master.inherit(old, parent.bound.duals)
        clock = self.clock.portion(tuning.STEP_TIME)
        tolerance = tuning.DIVE_TOLERANCE * old.scale
        bound = self.generator.over_pools(seeded(master, seeds), tolerance, clock, rounds, stabiliser)
        # A value that is still far above the bound says little of the step that led here.
        unsettled = tuning.STEEP * old.scale
        if bound and master.value - bound.value > unsettled and not clock.stopped:
            duals = None if master.is_short else bound.duals
            bound = self.generator.over_pools(master, unsettled, clock, 2 * tuning.DIVE_ROUNDS, duals)
        return PartialSchedule(schedule, master, bound, booked) if bound else None

    def run(self, node: PartialSchedule | None, cutoff: float = math.inf) -> Schedule | None:
        """It gives up beyond the `cutoff`. Once time is up, the rest is booked at the last prices."""
        while node and node.booked + node.bound.value < cutoff:
            if self.clock.stopped:
                return self._step(node, set()).all()
            found = self._best_step(node)
            if not isinstance(found, PartialSchedule):
                return found
            node = found
        return None

    def _step(self, node: PartialSchedule, tried: set[Column | int]) -> BookingStep:
        prices = node.bound.prices
        return BookingStep(node.schedule, node.master, prices, self.rng, tried, self.generator.keep_time)

    def _best_step(self, node: PartialSchedule) -> PartialSchedule | Schedule | None:
        master, seeds = node.master, node.master.promising(tuning.SEEDS)
        count = math.ceil(tuning.DIVE_BATCH * len(master.tests))
        best, least = None, math.inf
        tried: set[Column | int] = set()
        for attempt in range(tuning.STEP_TRIES):
            step = self._step(node, tried)
            if step.book(count):
                if len(step.schedule) == len(master.workload.tests):
                    return step.schedule
                new = [(test, step.schedule[test]) for test in master.tests if test in step.schedule]
                booked = node.booked + sum(master.value_of(*column) for column in new)
                child = self._node(node, step.schedule, seeds, booked)
                rise = (child.value - node.value) / len(new) / master.scale if child else math.inf
                best, least = (child, rise) if rise < least else (best, least)
                tried |= {column or test for test, column in new if count == 1}
            is_short = best is None or best.master.is_short
            if least <= tuning.STEEP or self.clock.stopped or (attempt >= 2 and not is_short):
                break
            count = math.ceil(count / 2)
        return best
