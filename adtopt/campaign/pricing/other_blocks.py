"""Rows that tell a campaign's master what its linear relaxation hides of the other blocks in a model.

At the master's prices, the analyst's model is solved exactly, with its names free. Then

    priced objective ≥ that solve's bound

holds for every solution (a Lagrangian cut).
"""

import math

import numpy as np

from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.resources import DualPrices
from adtopt.search.driver import solve_program
from adtopt.solvers.interface.program import Row
from adtopt.solvers.interface.request import Request


def add_price_rows(master: Master, prices: DualPrices, tolerance: float, request: Request) -> bool:
    """Returns whether any cuts off the master's solution by more than the absolute tolerance.

    A row at the same prices would not move them, so other prices follow where that one is kept.
    """
    rules = master.workload.rules
    if rules is None or rules.is_linear or prices.of_rules is None:
        return False
    of_objective = rules.objective.rest * master.aim.with_rest
    of_links, has_cut = prices.of_rules.cost - of_objective, False
    for factors in tuning.PRICE_FACTORS[: None if of_links.any() else 1]:
        for factor in factors:
            cost = of_objective + factor * of_links
            if not cost.any() or request.clock.stopped:
                return has_cut
            least = solve_program(rules.priced(cost), request, rules.structure).outcome.bound
            if math.isfinite(least) and least > cost @ master.x + tolerance:
                columns = np.flatnonzero(cost)
                rules.add_row(Row(columns, -cost[columns], -least))
                has_cut = True
        if has_cut:
            break
    return has_cut
