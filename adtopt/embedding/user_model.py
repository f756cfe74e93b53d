"""Solve a user's Pyomo model that holds blocks, and return a checked plan for each."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.blocks.linear import chosen_plan, is_linear
from adtopt.campaign.problem import Campaign
from adtopt.core.plans.plan import Plan
from adtopt.embedding.campaign_block import CampaignSearch, campaign_in, opened
from adtopt.embedding.discovery import Embedded, blocks_in, follow_the_test, structure_of
from adtopt.embedding.list_bound import LIST_SHARE, bound_beyond_the_lists
from adtopt.embedding.shadows import holds_a_solution, needs_a_shadow, shadowed
from adtopt.errors import InputError
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.search.driver import ProgramSolver, solve_model, solve_program
from adtopt.solvers.duals import fill_suffixes
from adtopt.solvers.interface.expressions import evaluate, put
from adtopt.solvers.interface.request import Request


def solve_embedded(model: BlockData, request: Request) -> Result:
    embedded = list(blocks_in(model))
    if (lab := campaign_in(model)) is None:
        return _with_shadows(model, embedded, request, solve_program)
    campaign, search = cast(Campaign, lab.adtopt_campaign), CampaignSearch(lab)
    for name in {each.name for each in embedded}.intersection(lab.tests):
        raise InputError(f'"{name}" is the name of a block and of a test in the campaign; rename one')
    with opened(lab):
        result = _with_shadows(model, embedded, request, search)
    if not search.answers:
        return replace(result, problem=campaign)
    answer = search.answers[0]
    return replace(
        result,
        plans=answer.plans | result.plans,
        reason=answer.conflict if result.status == "infeasible" else result.reason,
        details=answer.details,
        warnings=[*campaign.doubts_about_input(), *answer.warnings, *result.warnings],
        problem=campaign,
    )


def _with_shadows(
    model: BlockData, embedded: list[Embedded], request: Request, solve: ProgramSolver
) -> Result:
    """If their answer does not hold in the model itself, that is solved as it is."""
    if not any(map(needs_a_shadow, embedded)):
        return _solved(model, embedded, request, solve)
    with shadowed(model, embedded, request.clock) as with_shadows:
        result = _solved(model, with_shadows, request, solve)
    if result.objective is not None and holds_a_solution(model, result.objective):
        return result
    request.note("shadows", "their answer does not hold in the model itself, which is solved as it is")
    if isinstance(solve, CampaignSearch):
        solve.answers.clear()
    return _solved(model, embedded, request, solve)


def _solved(model: BlockData, embedded: list[Embedded], request: Request, solve: ProgramSolver) -> Result:
    linear = [each for each in embedded if is_linear(each.block)]
    sense = next((int(goal.sense) for goal in model.component_data_objects(pyo.Objective, active=True)), 1)
    request = request.reporting(lambda objective, bound: (sense * objective, sense * bound))
    warnings: list[str] = []
    with request.clock.catching_interrupts():
        if linear:
            finer = replace(request, gap=request.gap * LIST_SHARE)
            listed = finer.reporting(lambda objective, _: (objective, -math.inf))
            solved = solve_model(model, listed, structure_of(embedded), solve)
            bound = bound_beyond_the_lists(model, embedded, solved, request, warnings, solve)
        else:
            solved = solve_model(model, request, structure_of(embedded), solve)
            bound = solved.outcome.bound
    outcome, solver = solved.outcome, partial(SolverInfo.of, solved.backend, request)
    no_duals = None if outcome.found else "there is no solution"
    if isinstance(solve, CampaignSearch):
        no_duals = "a campaign has no duals; see the result's marginal_worth"
    warnings += fill_suffixes(model, solved.program, sense, no_duals)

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
