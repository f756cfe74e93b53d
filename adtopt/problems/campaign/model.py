"""The campaign as a Pyomo model. It uses only the public names of each test's linear block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.campaign.data import Chamber, Entry
from adtopt.problems.shared.menu import Run, Window
from adtopt.problems.single import SingleTest
from adtopt.solvers.program import dot

Job = tuple[str, int]  # a test's name, and the number of one of its runs


@dataclass(frozen=True, eq=False)
class Task:
    """A test, with the chambers that may take it."""

    entry: Entry
    problem: SingleTest
    windows: dict[str, Window]


@dataclass(frozen=True, eq=False)
class Choices:
    """What each plan of a block asks of the chambers. Arrays have the axes (run, plan)."""

    task: Task
    block: Any

    @cached_property
    def choose(self) -> list[Any]:
        return list(self.block.choose.values())

    @cached_property
    def _runs(self) -> tuple[list[Run], np.ndarray]:
        """The distinct runs, and which one each plan has. A plan with fewer runs is padded with empty ones."""
        plans = [self.task.problem.runs(plan) for plan in self.block.plans]
        numbers = {Run(0, 0.0, at_use=True): 0}
        table = np.zeros((max(map(len, plans)), len(plans)), dtype=int)
        for column, runs in enumerate(plans):
            table[: len(runs), column] = [numbers.setdefault(run, len(numbers)) for run in runs]
        return list(numbers), table

    def _each(self, read: Any) -> np.ndarray:
        runs, table = self._runs
        return np.array([read(run) for run in runs])[table]

    @cached_property
    def duration(self) -> np.ndarray:
        return self._each(lambda run: run.duration)

    @cached_property
    def indoors(self) -> np.ndarray:
        return self._each(lambda run: not run.at_use)

    @cached_property
    def fits(self) -> dict[str, np.ndarray]:
        return {name: self._each(window.holds) & self.indoors for name, window in self.task.windows.items()}

    @cached_property
    def cost(self) -> np.ndarray:
        return np.array([plan.cost or 0 for plan in self.block.plans]) + self.task.entry.fixed_cost


class Timetable:
    """The model, in layers: plans, their chambers and times, and then the order within each chamber."""

    def __init__(self, tasks: Sequence[Task], blocks: Sequence[Any], chambers: Sequence[Chamber], budget: float | None) -> None:
        self.model = model = pyo.ConcreteModel(name="campaign")
        self.entries = {task.entry.name: task.entry for task in tasks}
        self.setup = {chamber.name: chamber.setup_time for chamber in chambers}
        model.test = pyo.Block(list(self.entries))
        for name, block in zip(self.entries, blocks, strict=True):
            model.test[name].plan = block
        self.choices = {task.entry.name: Choices(task, block) for task, block in zip(tasks, blocks, strict=True)}
        self.jobs = [(name, run) for name, own in self.choices.items() for run in range(len(own.duration))]
        self.places = {
            (name, run): [chamber for chamber, fits in self.choices[name].fits.items() if fits[run].any()]
            for name, run in self.jobs
        }
        self._add_times()
        self._add_chambers()
        self._add_loads()
        model.cost = pyo.Expression(expr=sum(getattr(b, "cost", 0) + e.fixed_cost for b, e in zip(blocks, self.entries.values(), strict=True)))
        if budget is not None and any(own.cost.any() for own in self.choices.values()) and any(hasattr(b, "cost") for b in blocks):
            model.within_budget = pyo.Constraint(expr=model.cost <= budget * (1 + 1e-11))

    def _add_times(self) -> None:
        """release ≤ start,  start + length ≤ end of its test ≤ deadline, and precedences between whole tests."""
        model, choices, entries = self.model, self.choices, self.entries
        longest = sum(own.duration.max(axis=1).sum() for own in choices.values())
        self.horizon = float(max(e.release for e in entries.values()) + longest + len(self.jobs) * max(self.setup.values()))
        model.start = pyo.Var(self.jobs, bounds=lambda _, name, run: (entries[name].release, self.horizon))
        model.length = pyo.Var(self.jobs, within=pyo.NonNegativeReals)
        model.end = pyo.Var(list(entries), bounds=(0, self.horizon))
        model.makespan = pyo.Var(bounds=(0, self.horizon))
        model.length_of_plan = pyo.Constraint(
            self.jobs, rule=lambda m, name, run: m.length[name, run] == dot(choices[name].duration[run], choices[name].choose)
        )
        model.ends_after_runs = pyo.Constraint(self.jobs, rule=lambda m, *job: m.start[job] + m.length[job] <= m.end[job[0]])
        model.makespan_covers = pyo.Constraint(list(entries), rule=lambda m, name: m.end[name] <= m.makespan)
        timed = [name for name, entry in entries.items() if entry.deadline]
        model.deadline = pyo.Constraint(timed, rule=lambda m, name: m.end[name] <= entries[name].deadline)
        waits = [(first, *job) for job in self.jobs for first in dict.fromkeys(entries[job[0]].after)]
        model.precedence = pyo.Constraint(waits, rule=lambda m, first, *job: m.end[first] <= m.start[job])

    def _add_chambers(self) -> None:
        """A run above use stress takes one chamber that can hold it, for all of its length."""
        model = self.model
        slots = [(*job, chamber) for job in self.jobs for chamber in self.places[job]]
        model.uses = pyo.Var(slots, within=pyo.Binary)
        model.time_in = pyo.Var(slots, within=pyo.NonNegativeReals)
        model.one_chamber, model.chamber_fits, model.whole_run = (pyo.ConstraintList() for _ in range(3))
        for (name, run), places in self.places.items():
            own = self.choices[name]
            if not places:
                continue
            indoors, lengths = own.indoors[run], own.duration[run] * own.indoors[run]
            model.one_chamber.add(sum(model.uses[name, run, c] for c in places) == dot(indoors, own.choose))
            model.whole_run.add(sum(model.time_in[name, run, c] for c in places) == dot(lengths, own.choose))
            for chamber in places:
                fits, slot = own.fits[chamber][run], (name, run, chamber)
                model.whole_run.add(model.time_in[slot] <= float(lengths[fits].max()) * model.uses[slot])
                if (fits != indoors).any():
                    model.chamber_fits.add(model.uses[slot] <= dot(fits, own.choose))
                    model.chamber_fits.add(model.time_in[slot] <= dot(fits * lengths, own.choose))
        model.set_up_first = pyo.Constraint(slots, rule=lambda m, name, run, c: m.start[name, run] >= self.setup[c] * m.uses[name, run, c])

    def _add_loads(self) -> None:
        """The runs that must lie between a release and a deadline fit into that much of their chamber's time.

        The order implies these rows. Without the order, they keep the model a close relaxation.
        """
        model = self.model
        model.load_by_deadline, model.load_by_makespan = pyo.ConstraintList(), pyo.ConstraintList()
        self.load_rows: list[tuple[Any, set[str]]] = []  # each row, and the tests whose deadlines it rests on
        for chamber, setup in self.setup.items():
            jobs = [(job, self.entries[job[0]]) for job in self.jobs if chamber in self.places[job]]
            for release, due in product(sorted({e.release for _, e in jobs}), sorted({e.due for _, e in jobs} | {math.inf})):
                inside = [(job, entry) for job, entry in jobs if release <= entry.release and entry.due <= due]
                if not any(e.release == release for _, e in inside) or not any(due in (e.due, math.inf) for _, e in inside):
                    continue
                load = sum(model.time_in[*job, chamber] + setup * model.uses[*job, chamber] for job, _ in inside)
                if due == math.inf:
                    model.load_by_makespan.add(max(0, release - setup) + load <= model.makespan)
                else:
                    row = model.load_by_deadline.add(max(0, release - setup) + load <= due)
                    self.load_rows.append((row, {job[0] for job, _ in inside}))

    def set_goal(self, objective: str, optimistic: bool = False) -> None:
        """An `optimistic` goal gives each plan the least loss of those that it stands for, and so gives a bound."""
        model = self.model
        model.del_component("goal")
        model.goal = goal = pyo.Block()
        blocks = {name: own.block for name, own in self.choices.items()}
        losses = [self.entries[name].weight * (b.loss_bound if optimistic else b.loss) for name, b in blocks.items()]
        if objective == "worst-loss":
            goal.worst = pyo.Var(within=pyo.NonNegativeReals)
            unit = max(e.weight * min(self.choices[name].block.losses) for name, e in self.entries.items()) or 1.0
            goal.covers = pyo.Constraint(range(len(losses)), rule=lambda _, k: losses[k] / unit <= goal.worst)
            losses = [unit * goal.worst]
        goal.objective = pyo.Objective(expr={"cost": model.cost, "makespan": model.makespan}.get(objective, sum(losses)))

    def _new_order(self) -> Any:
        self.model.del_component("order")
        self.model.order = pyo.Block()
        return self.model.order

    def drop_order(self) -> None:
        self._new_order()

    def fix_order(self, queues: dict[str, list[Job]]) -> None:
        """Keep each run in the chamber and the place that it has in `queues`, or out of the chambers."""
        model, order = self.model, self._new_order()
        order.stays_out, order.in_turn = pyo.ConstraintList(), pyo.ConstraintList()
        for (*job, chamber), uses in model.uses.items():
            if tuple(job) not in queues[chamber]:
                order.stays_out.add(uses <= 0)
        for chamber, queue in queues.items():
            for first, then in pairwise(queue):
                busy = model.time_in[*first, chamber] + self.setup[chamber] * model.uses[*then, chamber]
                order.in_turn.add(model.start[first] + busy <= model.start[then])

    def free_order(self, by_deadlines: bool = True) -> None:
        """Of two runs in one chamber, one ends, and the chamber is set up, before the other starts."""
        model, order = self.model, self._new_order()
        shared = {(*a, *b): [c for c in self.places[a] if c in self.places[b]] for a, b in combinations(self.jobs, 2)}
        order.first = pyo.Var([pair for pair, chambers in shared.items() if chambers], within=pyo.Binary)
        order.one_at_a_time = pyo.ConstraintList()
        for pair, a_first in order.first.items():
            for chamber, (a, b, other_way) in product(shared[pair], [(pair[:2], pair[2:], 1 - a_first), (pair[2:], pair[:2], a_first)]):
                latest = min(self.horizon, self.entries[a[0]].due if by_deadlines else math.inf)
                if (big := latest + self.setup[chamber] - self.entries[b[0]].release) > 0:
                    excused = other_way + 2 - model.uses[*a, chamber] - model.uses[*b, chamber]
                    order.one_at_a_time.add(model.start[a] + model.length[a] + self.setup[chamber] <= model.start[b] + big * excused)
