"""Show a master what the linear rows of an analyst's model hide: its other blocks, and its convex rows."""

from dataclasses import replace

from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import Aim
from adtopt.campaign.search import tuning
from adtopt.campaign.search.sums import SumSearch
from adtopt.search.plan_lists.generation import PlanLists
from adtopt.solvers.interface.clock import Clock


def show_hidden_parts(search: SumSearch, aim: Aim, clock: Clock, rounds: int = tuning.HIDDEN_ROUNDS) -> None:
    if (rules := search.workload.rules) is None:
        return
    clock = clock.portion(tuning.HIDDEN_TIME)
    if rules.lists is not None:
        _list_plans(search, aim, rules.lists, clock, rounds)
    for _ in range(0 if rules.is_linear else rounds):
        if (solved := _roughly_solved(search, aim, clock)) is None or not rules.add_tangents(solved[0].x):
            return


def _tolerance(search: SumSearch) -> float:
    return search.finest_share * search.scale * len(search.workload.tests)


def _roughly_solved(search: SumSearch, aim: Aim, clock: Clock) -> tuple[Master, Bound] | None:
    if clock.stopped:
        return None
    master, generator = search.master(aim, search.scale, {}), search.generator
    if (bound := generator.over_pools(master, _tolerance(search), clock, tuning.FIRST_ROUNDS)) is None:
        return None
    search.seeds = master.promising(tuning.SEEDS)
    generator.broaden({test: master.scoring(test, bound.prices) for test in master.tests}, clock)
    return master, bound


def _list_plans(search: SumSearch, aim: Aim, lists: PlanLists, clock: Clock, rounds: int) -> None:
    """Until the master knows what the things that they share are worth to the other blocks."""
    request = replace(search.best.request, clock=clock)
    for _ in range(rounds):
        if (solved := _roughly_solved(search, aim, clock)) is None:
            return
        (master, bound), count = solved, lists.count
        assert master.linked is not None
        outer = master.linked.program
        duals = master.row_duals[: len(outer.row_lower)] / search.scale
        if master.value - bound.value > _tolerance(search):
            lists.price(outer.cost - duals @ outer.matrix, request, search.finest_share)
        if lists.count == count:
            break
    for _ in range(tuning.VARIATIONS if aim.with_rest else 0):
        lists.vary(outer, duals, request, search.finest_share)
