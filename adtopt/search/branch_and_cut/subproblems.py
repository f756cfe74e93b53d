"""What the stages of a search over allocations share: the master, its incumbent, MILPs and LPs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from pyomo.core.base import ConstraintData

from adtopt.search.branch_and_cut import tuning
from adtopt.search.branch_and_cut.coarse import without_idle_columns
from adtopt.search.branch_and_cut.cutting_planes import Relaxed, cutting_planes
from adtopt.search.branch_and_cut.guide import AllocationGuide
from adtopt.search.branch_and_cut.lp_tree import BranchAndCut
from adtopt.search.common.incumbent import Incumbent
from adtopt.search.common.tree import Tree
from adtopt.search.relaxations.allocations import Allocation, AllocationColumns, Cuts, with_rows
from adtopt.solvers.backend import HIGHS, Backend
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import ROUNDING, Outcome, Request
from adtopt.solvers.numerics import recheck


class Milp(Protocol):
    """A program that gains rows between its solves."""

    def add(self, rows: Sequence[Row]) -> None: ...
    def solve(self, cutoff: float) -> Outcome:
        """A good solution below the cutoff, and a bound on all solutions."""

    def skip(self) -> bool:
        """Go on without the last solution, which no row cuts off, and keep its bound. False if it cannot."""


class Restarted:
    """Any solver, which starts again each time."""

    def __init__(self, program: Program, backend: Backend, request: Request, label: ConstraintData) -> None:
        self.program, self.backend, self.request, self.label = program, backend, request, label

    def add(self, rows: Sequence[Row]) -> None:
        self.program = with_rows(self.program, rows, self.label)

    def solve(self, cutoff: float) -> Outcome:
        program = self.program
        if cutoff == math.inf or program.nonlinear_cost is not None:
            return self.backend.solve(program, self.request)
        priced = np.flatnonzero(program.cost)
        better = Row(priced, program.cost[priced], cutoff - program.offset)
        found = self.backend.solve(with_rows(program, [better], self.label), self.request)
        return replace(found, bound=min(found.bound, cutoff))

    def skip(self) -> bool:
        return False


class Subproblems:
    def __init__(
        self, master: Program, allocations: Sequence[Allocation], backend: Backend, request: Request
    ) -> None:
        self.backend, self.request, self.label = backend, request, allocations[0].label
        self.gap = max(request.gap, ROUNDING / 2)
        labels = {id(allocation.label) for allocation in allocations}  # their known cuts say the same
        others = np.array([id(row) not in labels for row in master.linear])
        self.master = without_idle_columns(master).with_only(others)
        self.allocations = [AllocationColumns.of(allocation, master) for allocation in allocations]
        self.known_cuts = [allocation.cuts for allocation in allocations]
        self.free_losses = [allocation.free_loss(master) for allocation in self.allocations]
        self.best = Incumbent(request, pruning_share=1)
        self.trees: list[Tree] = []

        foreign = self.master.integer & (self.master.lower < self.master.upper)
        for allocation in allocations:
            foreign[[master.index[id(v)] for v in allocation.variables if id(v) in master.index]] = False
        self.foreign = np.flatnonzero(foreign)
        is_small = (
            foreign.sum() <= tuning.FEW_FOREIGN and np.isfinite((master.upper - master.lower)[foreign]).all()
        )
        self.uses_tree = backend == HIGHS and master.is_linear and is_small

    def emptied(self, program: Program, columns: np.ndarray) -> Program:
        """The program with no units in the groups whose columns a mask holds, unless they must have some."""
        for allocation in self.allocations:
            empty = columns[allocation.units] & (program.lower[allocation.units] == 0)
            program = program.pinned(allocation.units[empty], 0.0)
            choices = allocation.choices[empty & (allocation.choices >= 0)]
            program = program.pinned(choices, program.lower[choices])
        return program

    def milp(self, program: Program, views: Sequence[AllocationColumns], gap: float | None = None) -> Milp:
        request = self.request.inner(gap or self.gap * tuning.MILP_SHARE)
        if not self.uses_tree:
            return Restarted(program, self.backend, request, self.label)
        guide = AllocationGuide(program, views, self.free_losses, self.foreign)
        engine = BranchAndCut(program, guide, request.inner(max(request.gap, tuning.FINEST_LP_GAP)))
        self.trees.append(engine.tree)
        return engine

    def relax(
        self, program: Program, cuts: Sequence[Cuts], near: np.ndarray | None = None, cutoff: float = math.inf
    ) -> Relaxed:
        """Cutting planes on the continuous relaxation.

        Of a nonlinear program they take a linear likeness `near` a point, which gives cuts and no bound.
        """
        views = [allocation.open_in(program) for allocation in self.allocations]
        lp = program.linear_part()
        request = self.request.helper(max(self.gap * tuning.LP_SHARE, tuning.FINEST_LP_GAP))
        if program.is_linear or near is None:
            return cutting_planes(lp, views, cuts, self.free_losses, request, cutoff)
        is_loss = np.isin(np.arange(len(near)), [view.loss for view in views])
        held = [column for column in program.columns_of(*program.curved) if not is_loss[column]]
        lp = replace(lp, cost=is_loss.astype(float), offset=0.0, objective_unit=1.0)
        lp = lp.pinned(np.array(held, dtype=int), near[held])
        relaxed = cutting_planes(lp, views, cuts, [0.0] * len(views), request, math.inf)
        return replace(relaxed, outcome=Outcome())

    def offer(self, x: np.ndarray) -> None:
        """Keep a point as the incumbent, if it is the best so far with its exact losses."""
        x, master = x.copy(), self.master
        for allocation in self.allocations:
            loss = allocation.information.loss(x[allocation.units])
            if math.isinf(loss) or loss > master.upper[allocation.loss] * (1 + recheck.TOLERANCE):
                return
            x[allocation.loss], x[allocation.precision] = max(loss, x[allocation.loss]), 1 / loss
            x[allocation.choices[allocation.choices >= 0]] = x[allocation.units[allocation.choices >= 0]] > 0
        solution = recheck.accepted(master, x)
        if solution is None and not all(self.free_losses):  # other variables may have to follow the loss
            by_allocation = [np.append(allocation.units, allocation.loss) for allocation in self.allocations]
            held = np.concatenate(by_allocation)
            request = self.request.inner(self.gap * tuning.MILP_SHARE)
            rest = self.backend.solve(master.pinned(held, x[held]), request)
            solution = None if rest.values is None else recheck.accepted(master, rest.values)
        if solution is not None:
            self.best.consider(master.value(solution), solution)
