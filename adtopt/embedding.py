"""Solve a user's Pyomo model that holds blocks, and return a checked plan for each."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from adtopt.problems.plan import Plan
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.problems.shared import menu
from adtopt.problems.shared.blocks import is_intact
from adtopt.solvers.base import Request
from adtopt.solvers.driver import Hints, Solved, solve_model
from adtopt.solvers.program import evaluate, limits, put


def blocks_in(model: Any) -> list[Any]:
    """The active blocks that came from `problem.block()`, however deep."""
    return [block for block in model.block_data_objects(active=True) if hasattr(block, "adtopt_problem")]


def solve_embedded(model: Any, request: Request) -> Result:
    blocks = blocks_in(model)
    menus = [block for block in blocks if menu.is_menu(block)]
    hints = _hints(blocks)
    with request.clock.catching_interrupts():
        solved = solve_model(model, replace(request, gap=request.gap / 2) if menus else request, hints)
        outcome, warnings = solved.outcome, []
        bound = outcome.bound
        if menus:
            warnings = [note for block in menus if (note := _outside_guarantee(block, solved))]
            bound = -math.inf if warnings else _optimistic_bound(model, menus, solved, request)
    if not outcome.found:
        remark = outcome.remark or (
            "no listed plan fits; try a smaller epsilon, or the exact formulation" if menus else None
        )
        state = failure(
            bound == math.inf, request, remark, "no solution meets all of the model's constraints"
        )
        return Result(**state, warnings=warnings, solver=SolverInfo.of(solved.backend, request))
    plans = {block.name: _checked_plan(block, warnings) for block in blocks}
    remark = outcome.remark or ("the linear formulation proves no closer than its epsilon" if menus else None)
    objective = solved.sense * evaluate(solved.program.objective)
    return Result(
        **verdict(objective, solved.sense * bound, solved.sense, outcome.local, request, remark),
        plans=plans,
        warnings=warnings,
        solver=SolverInfo.of(solved.backend, request),
    )


def _hints(blocks: list[Any]) -> Hints:
    """A relaxation stands for its block as built, so it is dropped if the user has loosened that."""
    exact = [block for block in blocks if not menu.is_menu(block)]
    hints = [block.adtopt_problem.hints(block, alone=False) for block in exact]
    hints = [
        own if is_intact(block) else replace(own, relaxations=())
        for block, own in zip(exact, hints, strict=True)
    ]

    def start(number: int) -> None:
        for part in hints:
            if part.starts:
                part.starts[number % len(part.starts)]()

    count = max((len(part.starts) for part in hints), default=0)
    return Hints(
        relaxations=[r for part in hints for r in part.relaxations],
        roundable=[variable for part in hints for variable in part.roundable],
        starts=[partial(start, number) for number in range(count)],
        prefer_local=any(not r.exact for part in hints for r in part.relaxations),
    )


def _checked_plan(block: Any, warnings: list[str]) -> Plan:
    """Read a block's plan, give its loss the exact value, and recheck the instance's own limits."""
    problem = block.adtopt_problem
    if menu.is_menu(block):
        plan = menu.chosen(block)
    else:
        plan = problem.read_plan(block)
        if (loss := evaluate(block.loss)) > 0:
            put(block.relative_loss, block.relative_loss.value * problem.loss(plan) / loss)
    warnings += [f"{block.name}: {note}" for note in (*problem.violations(plan), *problem.warnings(plan))]
    return plan


def _optimistic_bound(model: Any, menus: list[Any], solved: Solved, request: Request) -> float:
    """A bound for the exact model: solve again, with each plan at the least loss that it stands for."""
    found = solved.program.point()
    with _optimistic(menus):
        hints = _hints(blocks_in(model))
        bound = solve_model(model, replace(request, gap=request.gap / 10), hints).outcome.bound
    replace(solved.program, integer=solved.program.integer & solved.outcome.found).load(found)
    return bound


@contextmanager
def _optimistic(menus: list[Any]) -> Iterator[None]:
    losses = [block.loss.expr for block in menus]
    try:
        for block in menus:
            block.loss.set_value(block.loss_bound.expr)
        yield
    finally:
        for block, loss in zip(menus, losses, strict=True):
            block.loss.set_value(loss)


def _outside_guarantee(block: Any, solved: Solved) -> str | None:
    """A menu stands for all plans only while less loss, and less of what it is efficient in, never hurts."""
    program = solved.program
    own = {
        id(variable): variable
        for name in block.adtopt_variables
        for variable in block.component(name).values()
    }
    safe = {id(block.component(name)) for name in block.efficient_in} | {id(block.relative_loss)}
    rows = {id(block.component(name)) for name in block.adtopt_constraints}
    uses = [(program.objective, -math.inf, 0.0)]
    uses += [
        (c.body, *limits(c))
        for c in (*program.linear, *program.nonlinear)
        if id(c.parent_component()) not in rows
    ]
    touched = [
        v
        for v in own.values()
        if v.fixed or (not v.is_binary() and (v.has_lb() or (v.has_ub() and id(v) not in safe)))
    ]
    for expression, lower, upper in uses:
        if not any(id(variable) in own for variable in identify_variables(expression)):
            continue
        form = generate_standard_repn(expression, quadratic=False)
        touched += [variable for variable in form.nonlinear_vars if id(variable) in own]
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            pushed_up = np.isfinite(lower if weight > 0 else upper)
            if id(variable) in own and (pushed_up or id(variable) not in safe):
                touched.append(variable)
    if not touched:
        return None
    return (
        "No bound is reported: "
        f"the model does more with {touched[0].name} than the linear formulation's guarantee "
        f"covers, which is to cap or minimise {', '.join(block.efficient_in)} and loss."
    )
