"""Solve a problem or a model, and judge a plan."""

from dataclasses import replace
from importlib import import_module

from pyomo.core.base.block import BlockData

from adtopt.core.plans.doubts import after_a_short_search
from adtopt.core.plans.drafts import PlanLike
from adtopt.errors import InputError
from adtopt.problems.base import Problem
from adtopt.problems.result import Result
from adtopt.problems.single.evaluation import Evaluation
from adtopt.problems.single.front import SingleTest
from adtopt.solvers.interface.request import Options, Request
from adtopt.solvers.progress import watched

FAR_FROM_BOUND = 0.1  # a gap from which the search, and not the instance, is the first thing to blame


def solve(
    problem: Problem | BlockData,
    *,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    options: Options | None = None,
    log: bool = False,
    threads: int | None = None,
) -> Result:
    """Find the best plan for a problem, or solve a Pyomo model and load its values.

    Parameters
    ----------
    solver, options, log
        A name such as "highs" or "scip", its own options, and whether to log to standard error.
    gap, time_limit
        The relative gap to prove, 0.001 by default, and the seconds after which the best plan so far is
        returned, as it is on Ctrl-C.
    threads
        The most cores to use. By default a campaign may take two. With 1 and no time limit, the same
        problem always gets the same result.

    Examples
    --------
    >>> adtopt.solve(adtopt.example("led-gamma-budget"), time_limit=10).status
    'optimal'
    """
    if isinstance(problem, BlockData):
        import_module("adtopt.embedding")  # before the clock starts
    with watched(Request.checked(solver, gap, time_limit, options, log, threads)) as request:
        if request.threads is None:
            return solve_for(problem, request)
        from threadpoolctl import threadpool_limits

        with threadpool_limits(request.threads):  # those of NumPy's linear algebra
            return solve_for(problem, request)


def solve_for(problem: object, request: Request) -> Result:
    if isinstance(problem, BlockData):
        from adtopt.embedding import solve_embedded  # it loads all of campaigns, which a single test spares

        return _with_search_judged(solve_embedded(problem, request))
    if not isinstance(problem, Problem):
        raise InputError(f"cannot solve a {type(problem).__name__}; pass adtopt.load(path), or a Pyomo model")
    with request.clock.catching_interrupts():
        result = _with_search_judged(problem.optimise(request))
    return replace(result, warnings=[*problem.doubts_about_input(), *result.warnings])


def _with_search_judged(result: Result) -> Result:
    was_stopped = result.status == "feasible" and result.reason in ("time limit", "interrupted")
    if not was_stopped or (result.gap is not None and result.gap < FAR_FROM_BOUND):
        return result
    return replace(result, warnings=after_a_short_search(result.warnings, result.gap, str(result.reason)))


def single_test(problem: object, job: str) -> SingleTest:
    if isinstance(problem, SingleTest):
        return problem
    if isinstance(problem, Problem):
        raise problem.error(
            f"{job} takes a single test, not a {problem.problem}; give it one test's instance"
        )
    raise InputError(f"{job} cannot take a {type(problem).__name__}; pass adtopt.load(path)")


def evaluate(
    problem: Problem,
    plan: PlanLike | Result,
    *,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    options: Options | None = None,
    log: bool = False,
) -> Evaluation:
    """Judge a plan against the optimum.

    Parameters
    ----------
    plan
        A `Plan`, a result, a mapping, or the path of a file.
    solver, gap, time_limit, options, log
        As for `solve`.

    Examples
    --------
    >>> plan = {"stress": [10, 40], "units": [9, 9], "inspections": 18, "interval": 7}
    >>> round(adtopt.evaluate(adtopt.example("led-gamma-budget"), plan).efficiency, 2)
    0.57
    """
    test = single_test(problem, "evaluate")
    judged = test.plan_from(plan)
    optimum = solve(test, solver=solver, gap=gap, time_limit=time_limit, options=options, log=log)
    return Evaluation(test, judged, optimum)
