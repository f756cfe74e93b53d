"""The whole model of a campaign, with a list of plans for each test."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from adtopt.campaign.catalogues.catalogue import Catalogue, ScoreLimits, Scoring
from adtopt.campaign.catalogues.dominance import Footprints
from adtopt.campaign.catalogues.equal_intervals import ScheduledCatalogue
from adtopt.campaign.catalogues.listed import as_arrays, efficient_plans
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.model.choices import PlanChoices
from adtopt.campaign.model.deciding import completed
from adtopt.campaign.model.model import CampaignModel
from adtopt.campaign.model.quantities import Quantities
from adtopt.campaign.model.time_grid import TimeGrid
from adtopt.campaign.model.working_hours import STEPS_A_DAY, WorkingHours
from adtopt.campaign.pricing.preparation import workload_of
from adtopt.campaign.pricing.workload import BUDGET_SLACK, Workload, placements_of
from adtopt.campaign.rules import names
from adtopt.campaign.rules.rulebook import Rules
from adtopt.campaign.search import conflicts
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.starting import FirstPrices, fill_pools, smallest_schedule, without_a_plan
from adtopt.campaign.search.sums import SumSearch
from adtopt.core.plans.lists import EfficientPlan
from adtopt.errors import InputError, NoPlanFound
from adtopt.problems.single.front import SingleTest
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import Request

MOST_PLANS = 3000  # of a test, in a lab whose rules tell many plans apart
MOST_SITTINGS = 60_000  # and starts, on a grid
ROOM_TO_MOVE = 1.25  # where the grid cannot be exact, it reaches so many times as far as a first schedule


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
    columns = {test: _listed(campaign, workload, test, epsilon, goal.about_loss) for test in tests}
    if None in columns.values():
        search.relax(Clock())
    lists = [numbers or _generated(campaign.tasks[test], search, test) for test, numbers in columns.items()]
    least = sum(listed.plans.cost.min() for listed in lists if not listed.job.optional)
    if least > workload.budget * BUDGET_SLACK:
        raise campaign.error(f"has no plan: {conflicts.over_budget(workload.budget, least)}", NoPlanFound)

    milp = CampaignModel(workload.lab, lists, workload.budget)
    hours = _working_hours(milp)
    if hours and hours.sittings and not hours.sittings.grid.is_exact:
        first = smallest_schedule(workload, None, Clock()) or {}
        latest = ROOM_TO_MOVE * max((run.end for run in placements_of(first.values())), default=math.inf)
        hours = _working_hours(milp := CampaignModel(workload.lab, lists, workload.budget, latest=latest))
    penalty = sum(workload.tests[test].job.penalty for test in hopeless)
    return completed(milp, hours, goal.objective, penalty)


def _working_hours(milp: CampaignModel, rules: Rules | None = None) -> WorkingHours | None:
    """Timed readings get the finest grid that is not too large, on which every solution is valid."""
    if milp.lab.roster is None:
        return WorkingHours(milp) if milp.lab.time else None
    grid = WorkingHours(milp).finest_grid(MOST_SITTINGS, can_relax=False, rules=rules)
    return WorkingHours(milp, grid or TimeGrid(milp.lab.roster.time.day / STEPS_A_DAY[0], is_relaxed=False))


def _listed(
    campaign: CampaignInstance, workload: Workload, test: int, epsilon: float | None, about_loss: bool
) -> PlanChoices | None:
    """Plans that stand for all others, to within any `epsilon`, unless they are too many."""
    task, catalogue, lab = campaign.tasks[test], workload.tests[test], workload.lab
    scoring = workload.by_cost(test)
    has_rules = (
        lab.time or lab.counts_units or any(centre.settings or centre.prepared for centre in lab.centres)
    )
    is_plain = not has_rules and not task.entry.start_together
    is_plain = is_plain and not catalogue.job.move_cost
    if isinstance(catalogue, ScheduledCatalogue) and is_plain and epsilon is not None:
        assert isinstance(task.problem, SingleTest)
        try:
            listed = efficient_plans(task.problem, catalogue.job, epsilon, Clock())
        except InputError as error:
            raise campaign.error(f'test "{task.name}": {error}') from None
        return PlanChoices(catalogue, task.problem, as_arrays(catalogue, task.exact, listed), listed)
    # With a price on the loss, no plan is passed over for a cheaper one.
    if (plans := catalogue.plans_within(Scoring(scoring.pricer, 1, 1), ScoreLimits(), Clock())) is None:
        return None
    plans = plans[np.isfinite(catalogue.scores(scoring, plans))]
    if catalogue.job.wants_more or (catalogue.job.move_cost and catalogue.last_runs):
        return PlanChoices.of(catalogue, task.problem, plans) if len(plans) <= MOST_PLANS else None
    loss = plans.loss * about_loss
    kept = Footprints(catalogue, plans).undominated(plans.cost, loss, MOST_PLANS, Clock())
    if kept is None:
        return None
    plans = plans[kept]
    if not about_loss:  # they stand for plans of any loss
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


def model_under(rules: Rules, epsilon: float) -> pyo.ConcreteModel:
    """The campaign's rows, and those that define the names in an analyst's rules. It has no objective."""
    campaign = rules.campaign
    workload = workload_of(campaign, epsilon, rules=rules)
    fill_pools(workload, Clock())
    hopeless = without_a_plan(workload, range(len(workload.tests)), Clock())
    for test in (test for test in hopeless if not workload.tests[test].job.optional):
        raise campaign.error(
            f'test "{campaign.tasks[test].name}" has no plan that keeps to the model', NoPlanFound
        )
    tests = (test for test in range(len(workload.tests)) if test not in hopeless)
    lists = [_complete_list(rules, workload, test, epsilon) for test in tests]
    milp = CampaignModel(workload.lab, lists, workload.budget, may_delay=rules.may_delay)
    hours = _working_hours(milp, rules)
    if hours and hours.sittings and not hours.sittings.grid.is_exact:
        raise campaign.error(
            "no complete MILP can be written: its timed readings need too fine a grid, or your rules may "
            "delay a run off any grid; use adtopt.solve"
        )
    model = completed(milp, hours, "cost", 0.0, rules=rules)
    model.del_component(model.goal)
    Quantities(milp, hours, rules, optimistic=False).add()
    return model


def _complete_list(rules: Rules, workload: Workload, test: int, epsilon: float) -> PlanChoices:
    task, catalogue = rules.campaign.tasks[test], workload.tests[test]
    choices = None
    if catalogue.has_every_plan or not catalogue.job.wants_more_loss:
        is_thinned = not (catalogue.job.wants_more or rules.use(names.UNITS, test=test))
        choices = _listed(rules.campaign, workload, test, epsilon if is_thinned else None, about_loss=True)
    if choices is None:
        raise rules.campaign.error(
            f'no complete MILP can be written: test "{task.name}" has more than {MOST_PLANS:,} plans that '
            "the model can tell apart; list fewer stress levels, raise its time_step, cap its units, or use "
            "adtopt.solve"
        )
    return choices
