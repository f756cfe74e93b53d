"""The campaign as a mixed-integer program. It uses only the public names of each test's linear block.

minimise    the weighted or the worst loss, the cost, or the makespan
subject to  one plan for each test,   Σ cost ≤ budget
            release ≤ start,   start + length ≤ deadline,   precedences
            one chamber for each run above use, and one run at a time in each chamber
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import ConstraintData

from adtopt.blocks.components import indexed
from adtopt.problems.campaign.columns import Columns
from adtopt.problems.campaign.schedule import Booking
from adtopt.problems.campaign.tables import Chamber
from adtopt.schedules.feasible import SLACK
from adtopt.solvers.expressions import dot


@dataclass(frozen=True)
class Prices:
    """What a unit of each test's loss, and a unit of money, add to the objective."""

    losses: np.ndarray
    money: float


class Timetable:
    """The model, in layers: plans, their chambers and times, and then the order within each chamber."""

    def __init__(
        self,
        columns: Sequence[Columns],
        chambers: Sequence[Chamber],
        budget: float | None,
        pooled: bool = False,
        order: Sequence[Booking] | None = None,
    ) -> None:
        """`pooled` lets one chamber stand for all that are like it, which relaxes the model.

        An `order` keeps each run in the chamber and the place that it has there, or out of the chambers.
        """
        self.columns = {own.task.entry.name: own for own in columns}
        self.entries = {name: own.task.entry for name, own in self.columns.items()}
        self.setup, self.budget = {chamber.name: chamber.setup_time for chamber in chambers}, budget
        self.jobs = [(name, run) for name, own in self.columns.items() for run in range(len(own.duration))]
        alike: dict[Hashable, list[str]] = {}
        for name, setup in self.setup.items():
            alike.setdefault(
                (setup, *(own.task.windows.get(name) for own in columns)) if pooled else name, []
            ).append(name)
        self.pools = {names[0]: names for names in alike.values()}
        booked = {(booking.test, booking.run): [booking.chamber] for booking in order or ()}
        self.places = {
            (name, run): [
                chamber
                for chamber in self.columns[name].task.windows
                if chamber in (self.pools if order is None else booked.get((name, run), ()))
                and self.columns[name].fitting(chamber)[run].any()
            ]
            for name, run in self.jobs
        }
        self.model = model = pyo.ConcreteModel(name="campaign")
        model.test = pyo.Block(list(self.entries))
        self.blocks = {
            name: own.task.problem.block("linear", plans=own.listed) for name, own in self.columns.items()
        }
        self.choose = {name: list(block.choose.values()) for name, block in self.blocks.items()}
        for name, block in self.blocks.items():
            model.test[name].plan = block
        model.cost = pyo.Expression(
            expr=sum(
                getattr(block, "cost", 0) + self.entries[name].fixed_cost
                for name, block in self.blocks.items()
            )
        )
        if budget is not None and any(hasattr(block, "cost") for block in self.blocks.values()):
            model.within_budget = pyo.Constraint(expr=model.cost <= budget * SLACK)
        self._add_times()
        self._add_chambers()
        if order is None:
            self._add_loads()
        else:
            self._fix_order(order)

    def _add_times(self) -> None:
        """release ≤ start,  start + length ≤ end of its test ≤ deadline, and precedences between tests."""
        model, columns, entries = self.model, self.columns, self.entries
        longest = sum(own.duration.max(axis=1).sum() for own in columns.values())
        self.horizon = float(
            max(e.release for e in entries.values()) + longest + len(self.jobs) * max(self.setup.values())
        )
        model.start = pyo.Var(
            self.jobs, bounds={job: (entries[job[0]].release, self.horizon) for job in self.jobs}
        )
        model.length = pyo.Var(self.jobs, within=pyo.NonNegativeReals)
        model.end = pyo.Var(list(entries), bounds=(0, self.horizon))
        model.makespan = pyo.Var(bounds=(0, self.horizon))
        model.length_of_plan = indexed(
            {
                (name, run): model.length[name, run] == dot(columns[name].duration[run], self.choose[name])
                for name, run in self.jobs
            }
        )
        model.ends_after_runs = indexed(
            {job: model.start[job] + model.length[job] <= model.end[job[0]] for job in self.jobs}
        )
        model.makespan_covers = indexed({name: model.end[name] <= model.makespan for name in entries})
        timed = [name for name, entry in entries.items() if entry.deadline]
        model.deadline = indexed({name: model.end[name] <= entries[name].deadline for name in timed})
        waits = [(first, *job) for job in self.jobs for first in dict.fromkeys(entries[job[0]].after)]
        model.precedence = indexed(
            {(first, *job): model.end[first] <= model.start[*job] for first, *job in waits}
        )

    def _add_chambers(self) -> None:
        """A run above use stress takes one chamber that can hold it, for all of its length."""
        model = self.model
        slots = [(*job, chamber) for job in self.jobs for chamber in self.places[job]]
        model.uses = pyo.Var(slots, within=pyo.Binary)
        model.time_in = pyo.Var(slots, within=pyo.NonNegativeReals)
        model.one_chamber, model.chamber_fits, model.whole_run = (pyo.ConstraintList() for _ in range(3))
        for (name, run), places in self.places.items():
            own, choose = self.columns[name], self.choose[name]
            if not own.indoors[run].any():
                continue
            indoors, lengths = own.indoors[run], own.duration[run] * own.indoors[run]
            model.one_chamber.add(sum(model.uses[name, run, c] for c in places) == dot(indoors, choose))
            model.whole_run.add(sum(model.time_in[name, run, c] for c in places) == dot(lengths, choose))
            for chamber in places:
                fits, slot = own.fitting(chamber)[run], (name, run, chamber)
                model.whole_run.add(model.time_in[slot] <= float(lengths[fits].max()) * model.uses[slot])
                if (fits != indoors).any():
                    model.chamber_fits.add(model.uses[slot] <= dot(fits, choose))
                    model.chamber_fits.add(model.time_in[slot] <= dot(fits * lengths, choose))
        model.set_up_first = indexed(
            {(*job, c): model.start[*job] >= self.setup[c] * model.uses[*job, c] for *job, c in slots}
        )

    def _add_loads(self) -> None:
        """The runs that must lie between a release and a deadline fit into that much of their chamber's time.

        The order implies these rows. Without the order, they keep the model a close relaxation.
        """
        model = self.model
        model.load_by_deadline, model.load_by_makespan = pyo.ConstraintList(), pyo.ConstraintList()
        self.load_rows: list[
            tuple[ConstraintData, set[str]]
        ] = []  # each row, and the tests whose deadlines it rests on
        for chamber, pool in self.pools.items():
            setup, jobs = (
                self.setup[chamber],
                [(job, self.entries[job[0]]) for job in self.jobs if chamber in self.places[job]],
            )
            for release, due in product(
                sorted({e.release for _, e in jobs}), sorted({e.due for _, e in jobs} | {math.inf})
            ):
                inside = [
                    (job, entry) for job, entry in jobs if release <= entry.release and entry.due <= due
                ]
                if not any(e.release == release for _, e in inside) or not any(
                    due in (e.due, math.inf) for _, e in inside
                ):
                    continue
                load = sum(
                    model.time_in[*job, chamber] + setup * model.uses[*job, chamber] for job, _ in inside
                ) / len(pool)
                if due == math.inf:
                    model.load_by_makespan.add(max(0, release - setup) + load <= model.makespan)
                else:
                    row = model.load_by_deadline.add(max(0, release - setup) + load <= due)
                    self.load_rows.append((row, {job[0] for job, _ in inside}))

    def set_goal(self, objective: str, optimistic: bool = False) -> None:
        """An `optimistic` goal takes each plan at the least loss that it stands for, and so gives a bound."""
        model = self.model
        model.goal = goal = pyo.Block()
        losses = [
            self.entries[name].weight * (b.loss_bound if optimistic else b.loss)
            for name, b in self.blocks.items()
        ]
        if objective == "worst-loss":
            self.loss_unit = (
                max(self.entries[name].weight * own.loss_bound.min() for name, own in self.columns.items())
                or 1.0
            )
            goal.worst = pyo.Var(within=pyo.NonNegativeReals)
            goal.covers = indexed(
                {k: loss / self.loss_unit - goal.worst <= 0 for k, loss in enumerate(losses)}
            )
            losses = [self.loss_unit * goal.worst]
        goal.objective = pyo.Objective(
            expr={"cost": model.cost, "makespan": model.makespan}.get(objective, sum(losses))
        )

    def set_priced_goal(self, prices: Prices) -> None:
        """The Lagrangian relaxation of the budget, and of the rows under a worst loss.

        Its optimum is a bound.
        """
        model = self.model
        model.del_component("within_budget")
        losses = sum(
            float(price) * block.loss_bound
            for price, block in zip(prices.losses, self.blocks.values(), strict=True)
        )
        model.priced = pyo.Objective(expr=losses + prices.money * (model.cost - (self.budget or 0) * SLACK))

    def mix_plans(self, allowed: bool) -> None:
        """Let each test take a mixture of its plans. Chambers stay whole."""
        for block in self.blocks.values() if allowed else ():
            block.choose.domain = pyo.UnitInterval

    def _fix_order(self, bookings: Sequence[Booking]) -> None:
        model = self.model
        queues = {
            c: [(b.test, b.run) for b in bookings if (b.test, b.run, c) in model.uses] for c in self.setup
        }
        model.in_turn = pyo.ConstraintList()
        for chamber, queue in queues.items():
            for first, then in pairwise(queue):
                busy = model.time_in[*first, chamber] + self.setup[chamber] * model.uses[*then, chamber]
                model.in_turn.add(model.start[first] + busy <= model.start[then])

    def free_order(self, by_deadlines: bool = True) -> None:
        """Of two runs in one chamber, one ends, and the chamber is set up, before the other starts."""
        model = self.model
        model.order = order = pyo.Block()
        shared = {
            (*a, *b): [c for c in self.places[a] if c in self.places[b]]
            for a, b in combinations(self.jobs, 2)
        }
        order.first = pyo.Var([pair for pair, chambers in shared.items() if chambers], within=pyo.Binary)
        order.one_at_a_time = pyo.ConstraintList()
        for pair, a_first in order.first.items():
            for chamber, (a, b, other_way) in product(
                shared[pair], [(pair[:2], pair[2:], 1 - a_first), (pair[2:], pair[:2], a_first)]
            ):
                latest = min(self.horizon, self.entries[a[0]].due if by_deadlines else math.inf)
                if (big := latest + self.setup[chamber] - self.entries[b[0]].release) > 0:
                    excused = other_way + 2 - model.uses[*a, chamber] - model.uses[*b, chamber]
                    order.one_at_a_time.add(
                        model.start[a] + model.length[a] + self.setup[chamber]
                        <= model.start[b] + big * excused
                    )
