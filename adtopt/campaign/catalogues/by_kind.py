"""The catalogue for each kind of test."""

from collections.abc import Collection

from adtopt.campaign.catalogues.catalogue import Catalogue, Job
from adtopt.campaign.catalogues.groups import GroupCatalogue
from adtopt.campaign.catalogues.listed import ListedCatalogue, caps_of, efficient_plans, quick_steps
from adtopt.campaign.catalogues.stress_levels import AcceptanceCatalogue, LevelCatalogue
from adtopt.campaign.lab.profile import Lab
from adtopt.core.plans.lists import QUANTITIES, EfficientPlan, ListRequest
from adtopt.core.plans.plan import Plan
from adtopt.problems.acceleration.exact import AccelerationExact
from adtopt.problems.acceptance.exact import AcceptanceExact
from adtopt.problems.constant_stress.exact import ConstantStressExact
from adtopt.problems.custom.exact import CustomExact
from adtopt.problems.single.front import SingleTest
from adtopt.problems.step_stress.exact import StepStressExact
from adtopt.solvers.interface.clock import Clock


def catalogue_of(problem: SingleTest, job: Job, lab: Lab, epsilon: float, clock: Clock) -> Catalogue:
    """`epsilon` and `clock` are for the kinds whose plans are listed."""
    exact, wanted = problem.parts.exact, ListRequest(epsilon, QUANTITIES, None, caps_of(job))
    if exact.conflict():
        return ListedCatalogue(job, lab, problem, list)
    if isinstance(exact, ConstantStressExact):
        return LevelCatalogue(job, lab, exact, *exact.budget.for_list(wanted))
    if isinstance(exact, AccelerationExact):
        return LevelCatalogue(job, lab, exact, exact.instance.schedule.within_caps(wanted), job.most_error**2)
    if isinstance(exact, AcceptanceExact):
        return AcceptanceCatalogue(job, lab, exact, *exact.budget.for_list(wanted))
    if isinstance(exact, CustomExact):
        return GroupCatalogue(job, lab, exact)
    quick = quick_steps(exact, job) if isinstance(exact, StepStressExact) and job.most_cost >= 0 else []
    return ListedCatalogue(job, lab, problem, lambda: efficient_plans(problem, job, epsilon, clock), quick)


def catalogue_of_started(
    problem: SingleTest, job: Job, lab: Lab, plan: Plan, runs: Collection[int]
) -> Catalogue:
    """The plan stays, and so do the runs with these numbers."""
    loss = problem.loss(plan)
    return ListedCatalogue(job, lab, problem, lambda: [EfficientPlan(plan, loss, loss)], started=runs)
