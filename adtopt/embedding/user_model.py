"""Solve a user's Pyomo model that holds blocks, and return a checked plan for each."""

import math
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.blocks.linear import chosen_plan, is_linear
from adtopt.core.plans.plan import Plan
from adtopt.embedding.discovery import Embedded, blocks_in, follow_the_test, structure_of
from adtopt.embedding.list_bound import LIST_SHARE, bound_beyond_the_lists
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.search.driver import solve_model
from adtopt.solvers.duals import fill_suffixes
from adtopt.solvers.interface.expressions import evaluate, put
from adtopt.solvers.interface.request import Request


def solve_embedded(model: BlockData, request: Request) -> Result:
    embedded = list(blocks_in(model))
    linear = [each for each in embedded if is_linear(each.block)]
    sense = next((int(goal.sense) for goal in model.component_data_objects(pyo.Objective, active=True)), 1)
    request = request.reporting(lambda objective, bound: (sense * objective, sense * bound))
    warnings: list[str] = []
    with request.clock.catching_interrupts():
        if linear:
            finer = replace(request, gap=request.gap * LIST_SHARE)
            listed = finer.reporting(lambda objective, _: (objective, -math.inf))
            solved = solve_model(model, listed, structure_of(embedded))
            bound = bound_beyond_the_lists(model, embedded, solved, request, warnings)
        else:
            solved = solve_model(model, request, structure_of(embedded))
            bound = solved.outcome.bound
    outcome, solver = solved.outcome, partial(SolverInfo.of, solved.backend, request)
    warnings += fill_suffixes(model, solved.program, sense, outcome.found)
    if not outcome.found:
        conflict, remark = "no solution meets all of the model's constraints", outcome.remark
        if outcome.infeasible and bound < math.inf:
            remark = "no listed plan fits; try a smaller epsilon, or the exact formulation"
        elif outcome.infeasible and remark:
            conflict += f": {remark}"
        no_plan = failure(bound == math.inf, request, remark, conflict)
        return Result(**no_plan, warnings=warnings, solver=solver())
    plans = {each.name: _checked_plan(each, warnings) for each in embedded if each.is_chosen}
    remark = outcome.remark or (
        "the linear formulation proves no closer than its epsilon" if linear else None
    )
    claim = verdict(sense * outcome.objective, sense * bound, sense, outcome.local, request, remark)
    return Result(**claim, plans=plans, warnings=warnings, solver=solver())


def _checked_plan(each: Embedded, warnings: list[str]) -> Plan:
    """Read a block's plan, give its loss the exact value, and recheck the instance's own limits."""
    block, exact = each.block, each.parts.exact
    if is_linear(block):
        plan = chosen_plan(block)
    else:
        plan = each.parts.solving.read_plan(block)
        if (loss := evaluate(block.loss)) > 0:
            put(block.relative_loss, block.relative_loss.value * exact.loss(plan) / loss)
        if each.optional is not None:
            follow_the_test(each.optional)
    warnings += [f"{each.name}: {note}" for note in (*exact.violations(plan), *exact.warnings(plan))]
    return plan
