"""The whole model of a campaign, with a list of plans for each test."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from adtopt.campaign.catalogues.catalogue import Catalogue, ScoreLimits, Scoring
from adtopt.campaign.catalogues.dominance import Footprints
from adtopt.campaign.catalogues.equal_intervals import ScheduledCatalogue
from adtopt.campaign.catalogues.listed import as_arrays, efficient_plans
from adtopt.campaign.data.instance import CampaignInstance, Task
from adtopt.campaign.model.choices import PlanChoices
from adtopt.campaign.model.deciding import completed
from adtopt.campaign.model.model import CampaignModel
from adtopt.campaign.model.working_hours import WorkingHours
from adtopt.campaign.pricing.preparation import workload_of
from adtopt.campaign.pricing.workload import BUDGET_SLACK
from adtopt.campaign.search import conflicts
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.starting import FirstPrices, fill_pools, without_a_plan
from adtopt.campaign.search.sums import SumSearch
from adtopt.core.plans.lists import EfficientPlan
from adtopt.errors import InputError, NoPlanFound
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import Request

MOST_PLANS = 3000  # of a test, in a lab whose rules tell many plans apart


def whole_model(campaign: CampaignInstance, epsilon: float) -> pyo.ConcreteModel:
    goal, workload = campaign.goal, workload_of(campaign, epsilon)
    if goal.epsilon is not None:
        epsilon = goal.epsilon
    if not goal.about_loss:  # precision is enforced before the lists are thinned, so the loss needs no care
        epsilon = 1.0
    fill_pools(workload, Clock())
    hopeless = without_a_plan(workload, range(len(workload.tests)), Clock())
    for task in (campaign.tasks[test] for test in hopeless):
        if task.penalty == math.inf:
            raise campaign.error(
                f"has no plan: {conflicts.of_one_test(campaign, task, Clock())}", NoPlanFound
            )
    best = BestSchedule(workload, Request(gap=epsilon))
    search = SumSearch(workload, best, FirstPrices(workload).typical, Clock())
    tests = [test for test in range(len(workload.tests)) if test not in hopeless]
    columns = {test: _listed(campaign, campaign.tasks[test], search, test, epsilon) for test in tests}
    if None in columns.values():
        search.relax(Clock())
    lists = [numbers or _generated(campaign.tasks[test], search, test) for test, numbers in columns.items()]
    least = sum(listed.plans.cost.min() for listed in lists if not listed.job.optional)
    if least > workload.budget * BUDGET_SLACK:
        raise campaign.error(f"has no plan: {conflicts.over_budget(workload.budget, least)}", NoPlanFound)

    milp = CampaignModel(workload.lab, lists, workload.budget)
    penalty = sum(campaign.tasks[test].penalty for test in hopeless)
    return completed(milp, WorkingHours(milp) if workload.lab.time else None, goal.objective, penalty)


def _listed(
    campaign: CampaignInstance, task: Task, search: SumSearch, test: int, epsilon: float
) -> PlanChoices | None:
    """Plans that stand for all others, unless they are too many."""
    catalogue, lab = search.workload.tests[test], search.workload.lab
    scoring = search.workload.by_cost(test)
    has_rules = (
        lab.time or lab.counts_units or any(centre.settings or centre.prepared for centre in lab.centres)
    )
    if isinstance(catalogue, ScheduledCatalogue) and not has_rules and not task.entry.start_together:
        try:
            listed = efficient_plans(task.problem, catalogue.job, epsilon, Clock())
        except InputError as error:
            raise campaign.error(f'test "{task.name}": {error}') from None
        return PlanChoices(catalogue, task.problem, as_arrays(catalogue, task.problem, listed), listed)
    # With a price on the loss, no plan is passed over for a cheaper one.
    if (plans := catalogue.plans_within(Scoring(scoring.pricer, 1, 1), ScoreLimits(), Clock())) is None:
        return None
    plans = plans[np.isfinite(catalogue.scores(scoring, plans))]
    loss = plans.loss * campaign.goal.about_loss
    kept = Footprints(catalogue, plans).undominated(plans.cost, loss, MOST_PLANS, Clock())
    if kept is None:
        return None
    plans = plans[kept]
    if not campaign.goal.about_loss:  # they stand for plans of any loss
        plans = replace(plans, loss_bound=0 * plans.loss)
    return PlanChoices.of(catalogue, task.problem, plans)


def _generated(task: Task, search: SumSearch, test: int) -> PlanChoices:
    """The plans that the master's prices have asked for. They prove nothing of the others."""
    catalogue: Catalogue = search.workload.tests[test]
    score = catalogue.scores(search.scoring(test), catalogue.pool)
    plans = catalogue.pool[np.argsort(score)[: min(MOST_PLANS, np.isfinite(score).sum())]]
    choices = PlanChoices.of(catalogue, task.problem, plans)
    listed = [EfficientPlan(each.plan, each.loss, 0.0, ()) for each in choices.listed]
    return PlanChoices(catalogue, task.problem, plans, listed)
