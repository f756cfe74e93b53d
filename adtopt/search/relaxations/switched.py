"""The relaxations of parts that a binary may switch off: an optional part, and one in a Disjunct."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData, VarData

from adtopt.search.relaxations.boxes import BoxRelaxation
from adtopt.search.relaxations.intervals import interval
from adtopt.search.relaxations.linking import bound_term
from adtopt.search.relaxations.nodes import HIGH, LOW, intersect
from adtopt.search.relaxations.pool import NodePool, Spans
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.relaxation import Relaxation
from adtopt.solvers.interface.expressions import Expr, evaluate, put, variables_in
from adtopt.solvers.interface.program import Program


@dataclass(frozen=True, eq=False)
class Product:
    """variable = switch · amount, where the amount is linear in a part's variables, and never negative."""

    variable: VarData
    amount: Expr
    definition: ConstraintData


class OptionalPart(Relaxation):
    """A pool bounds each product in every leaf. For a part with no pool, McCormick's rows stand in."""

    def __init__(self, part: Relaxation, switch: VarData, products: Sequence[Product]) -> None:
        self.part, self.switch, self.products = part, switch, products
        self.replaces = [*part.replaces, *(product.definition for product in products)]
        self.variables = [*part.variables, switch, *(product.variable for product in products)]
        self.proposals, self.holds_loss_exactly = part.proposals, part.holds_loss_exactly
        self.needs_polish = part.needs_polish

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        self.part.clock = self.clock
        self.bounds, linked = bounds, bounds.links(()).linked
        self.used = [each for each in self.products if id(each.variable) in linked or self._is_limited(each)]
        self.part.prepare(bounds.also_linking(variables_in(*(product.amount for product in self.used))), gap)
        self.pool = pool = self.part.pool
        if pool is not None:
            pool.attach(variables_in(self.switch))
            for product in self.used:
                pool.terms += variables_in(product.variable)
                pool.rules.append(partial(bound_term, product.variable, self.switch * product.amount))
                pool.rules.append(partial(_within, product.variable, bounds.of(product.variable)))
        return False

    def _range_of(self, amount: Expr) -> tuple[float, float]:
        ranges = {id(variable): np.array(self.bounds.of(variable)) for variable in variables_in(amount)}
        with np.errstate(invalid="ignore"):
            least, most = interval(amount, ranges).tolist()
        return max(0.0, least), most

    def _is_limited(self, product: Product) -> bool:
        least, most = self.bounds.of(product.variable)
        return least > 0 or most < self._range_of(product.amount)[HIGH]

    def build(self, master: BlockData) -> None:
        master.part = pyo.Block()
        self.part.build(master.part)
        self.allocations = self.part.allocations
        master.products = rows = pyo.ConstraintList()
        for product in self.used if self.pool is None else ():
            (least, most), on, off = self._range_of(product.amount), self.switch, 1 - self.switch
            rows.add(product.variable - least * on >= 0)
            rows.add(product.variable - product.amount + least * off <= 0)
            if most < math.inf:
                rows.add(product.variable - most * on <= 0)
                rows.add(product.variable - product.amount + most * off >= 0)

    def observe(self) -> None:
        self.part.observe()
        self.is_on = round(self.switch.value)

    def propose(self, attempt: int) -> None:
        self.part.propose(attempt)
        put(self.switch, self.is_on)
        for product in self.products:
            put(product.variable, evaluate(product.amount) if self.is_on else 0)

    def refine(self) -> bool:
        return self.part.refine()


def _within(variable: VarData, limits: tuple[float, float], spans: Spans) -> None:
    intersect(spans[id(variable)], np.array(limits))


class ConditionalPart(Relaxation):
    """A part whose constraints hold only while all of some binaries are 1. Otherwise its variables are free.

    They still need values, which are those of a good plan.
    """

    def __init__(self, part: BoxRelaxation, conditions: Sequence[VarData]) -> None:
        self.part, self.conditions = part, conditions
        self.replaces, self.proposals = part.replaces, part.proposals
        self.needs_polish = part.needs_polish
        self.variables = [*part.variables, *conditions]

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        self.part.clock = self.clock
        program, part = bounds.program, self.part
        if_on = program.pinned(np.array(program.columns_of(*self.conditions), dtype=int), 1.0)
        can_be_on = self._has_nodes(if_on, gap)
        if not can_be_on:  # its values must still come from somewhere
            own_rows = set(map(id, part.own_rows))
            is_own = np.array([id(row) in own_rows for row in program.linear])
            if not self._has_nodes(if_on.with_only(is_own), gap):
                self._has_nodes(program.with_only(np.zeros_like(is_own)), gap)
        self.pool = pool = part.pool
        self.idle_values = self._values_of_a_good_plan()
        pool.attach(self.conditions)
        pool.conditions = len(self.conditions)
        pool.rules += [partial(_within, condition, bounds.of(condition)) for condition in self.conditions]
        limits = np.array(list(map(bounds.of, pool.variables)))
        pool.rules.append(partial(_free_when_off, pool, limits, can_be_on))
        linked = bounds.links(self.part.own_rows).linked
        self.linked = [variable for variable in self.part.variables if id(variable) in linked]
        return False

    def _has_nodes(self, program: Program, gap: float) -> bool:
        """Prepare the part for a program, and say whether that leaves it any plan."""
        if (bounds := ImpliedBounds(program)).are_crossed:
            return False
        self.part.prepare(bounds, gap)
        return self.part.pool.root_count > 0

    def _values_of_a_good_plan(self) -> list[float | None]:
        part, pool = self.part, self.part.pool
        pool.chosen = best = int(pool.nodes.spans[:, -1, LOW].argmin())
        for variable, span in zip(pool.variables, pool.nodes.spans[best], strict=True):
            put(variable, span[LOW])
        part.observe()
        part.propose(0)
        return [variable.value for variable in part.variables]

    def observe(self) -> None:
        self.setting = [round(condition.value) for condition in self.conditions]
        self.observed = [variable.value for variable in self.linked]
        if all(self.setting):
            self.part.observe()

    def propose(self, attempt: int) -> None:
        """If it is off: a plan's values, at first with the master's for those that the model uses."""
        given = list(zip(self.conditions, self.setting, strict=True))
        if all(self.setting):
            self.part.propose(attempt)
        else:
            given += zip(self.part.variables, self.idle_values, strict=True)
            given += zip(self.linked, self.observed, strict=True) if attempt == 0 else ()
        for variable, value in given:
            put(variable, math.nan if value is None else value)

    def refine(self) -> bool:
        return all(self.setting) and self.part.refine()


def _free_when_off(pool: NodePool, limits: np.ndarray, can_be_on: bool, spans: Spans) -> None:
    conditions = [spans[id(switch)] for switch in pool.switches[: pool.conditions]]
    is_on = np.all([span[:, LOW] == 1 for span in conditions], axis=0)
    for variable, free in zip(pool.variables, limits, strict=True):
        spans[id(variable)][~is_on] = free
    if not can_be_on:
        conditions[0][is_on, HIGH] = 0
