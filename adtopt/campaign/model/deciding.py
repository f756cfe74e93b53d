"""Have a solver decide a schedule on the Pyomo model, over some of the plans."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import put_all, values
from adtopt.campaign.lab.placing import placed
from adtopt.campaign.lab.profile import Stay
from adtopt.campaign.lab.run_prices import Quote
from adtopt.campaign.model.choices import PlanChoices
from adtopt.campaign.model.model import Order, RunOf, Timetable
from adtopt.campaign.model.occupancy import add_occupancy
from adtopt.campaign.model.sequencing import add_sequencing
from adtopt.campaign.model.working_hours import WorkingHours
from adtopt.campaign.pricing.workload import Column, Schedule, Workload
from adtopt.problems.single.front import SingleTest
from adtopt.search.driver import Solved, solve_model, solve_program
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Request


def order_of(workload: Workload, schedule: Schedule) -> Order:
    stays = {
        (workload.tests[column.test].job.name, run): stay
        for column in filter(None, schedule.values())
        for run, stay in enumerate(column.stays)
        if stay
    }
    chambers = workload.lab.chambers_for(stays)
    return {run: (stay, chambers[run]) for run, stay in stays.items()}


class Decision:
    """The model in which each test has these plans of its pool. One that has none is left out."""

    def __init__(
        self,
        workload: Workload,
        problems: Sequence[SingleTest],
        plans: Mapping[int, np.ndarray],
        order: Order | None = None,
        latest: float = math.inf,
    ) -> None:
        self.workload, self.plans = workload, {test: own for test, own in plans.items() if len(own)}
        tests = workload.tests
        self.numbers = {tests[test].job.name: test for test in self.plans}
        columns = [
            PlanChoices.of(tests[test], problems[test], tests[test].pool[own])
            for test, own in self.plans.items()
        ]
        self.table = Timetable(workload.lab, columns, workload.budget, order, latest)
        self.hours = WorkingHours(self.table) if workload.lab.time else None
        self.penalty = sum(own.job.penalty for test, own in enumerate(tests) if test not in self.plans)

    def complete(self, objective: str, optimistic: bool = False) -> pyo.ConcreteModel:
        add_sequencing(self.table)
        if self.hours is not None:
            self.hours.add()
            if self.table.order is None:
                add_occupancy(self.table, self.hours)
        self.table.set_goal(objective, self.penalty, optimistic)
        return self.table.model

    def start_from(self, schedule: Schedule) -> None:
        for name, test in self.numbers.items():
            column = schedule[test]
            put_all(
                self.table.blocks[name].choose, 1.0 * (self.plans[test] == (column.plan if column else -1))
            )

    def solve(self, request: Request, program: Program | None = None) -> tuple[Solved, Schedule | None]:
        """`program` is the model, if that has been taken in."""
        if program is None:
            solved = solve_model(self.table.model, request)
        else:
            solved = solve_program(program, request, Structure())
        return solved, self._schedule() if solved.outcome.found else None

    def _schedule(self) -> Schedule | None:
        """The solver's plans, chambers and order, with each run as early as they allow.

        That frees the times from the solver's tolerances.
        """
        workload, model, runs = self.workload, self.table.model, []
        schedule: Schedule = dict.fromkeys(range(len(workload.tests)))
        for name, test in self.numbers.items():
            if (weights := values(self.table.blocks[name].choose)).max() > 0.5:
                plan, catalogue = int(self.plans[test][weights.argmax()]), workload.tests[test]
                schedule[test] = Column(test, plan, (None,) * len(catalogue.pool.units))
                runs += [(name, run) for run in catalogue.needs(plan)]

        def turn(run: RunOf) -> tuple[float, str, int]:
            """Runs that start together take one turn. A run of no length goes first among equals."""
            first = next(own for own in runs if own[0] == run[0]) if self.table.jobs[run[0]].together else run
            return model.start[first].value * (1 - 1e-6 * (model.length[first].value < 1e-9)), *first

        diary = workload.diary({})
        for (_, name, _), group in groupby(sorted(runs, key=turn), key=turn):
            column, some = schedule[self.numbers[name]], list(group)
            assert column is not None
            earliest, latest = workload.span(column.test, schedule)
            openings = [self.hours.opening(run) for run in some] if self.hours is not None else []
            stays = self._placed(column, some, Quote(diary, max([earliest, *openings]), latest))
            if stays is None:
                return None
            all_stays = tuple(stays.get(run, old) for run, old in enumerate(column.stays))
            schedule[column.test] = column._replace(stays=all_stays)
            for stay in stays.values():
                diary.book(stay)
        return schedule

    def _placed(self, column: Column, runs: Sequence[RunOf], quote: Quote) -> dict[int, Stay] | None:
        table, all_needs, needs = self.table, self.workload.tests[column.test].needs(column.plan), []
        for run in runs:
            banks = [table.banks[c] for c in table.chambers[run] if table.model.uses[*run, c].value > 0.5]
            need = all_needs[run[1]]
            needs.append(need._replace(places=[own for own in need.places if not banks or own.bank in banks]))
        found = placed(quote, needs, together=True)
        return found and {run: stay for (_, run), stay in zip(runs, found[1], strict=True)}
