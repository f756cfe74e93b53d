"""Simulate custom tests, and refit each by maximum likelihood."""

import numpy as np

from adtopt.core.plans.plan import Group
from adtopt.problems.custom.exact import CustomExact, GroupPlan
from adtopt.problems.custom.instance import CustomInstance
from adtopt.problems.custom.scenarios import PlanningValues
from adtopt.theory import samples
from adtopt.theory.paths import log_life


def simulate(
    exact: CustomExact, plan: GroupPlan, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each test's ln life, and its standard error. The groups already tested are simulated too.

    A test's truth is a scenario that is drawn by weight, or else the plan's worst. Its estimate is then moved
    by as much as that scenario's life differs from the instance's, so that all the errors are measured alike.
    """
    instance, weights = exact.instance, exact.instance.information.weights
    if weights is None:
        weights = np.eye(len(instance.models))[exact.scenario_losses(plan).argmax()]
    counts = rng.multinomial(size, weights) if len(weights) > 1 else np.array([size])
    tests = [
        _tests(instance, model, [*instance.done_groups, *plan.groups], rng, count)
        for model, count in zip(instance.models, counts.tolist(), strict=True)
        if count
    ]
    errors, standard_errors = map(np.concatenate, zip(*tests, strict=True))
    return instance.base.log_life[0] + errors, standard_errors


def _tests(
    instance: CustomInstance, truth: PlanningValues, groups: list[Group], rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    stresses = instance.standardised([group.stress for group in groups])
    data = [
        samples.draw(truth.paths, s, np.array(group.times), group.units, rng, size)
        for s, group in zip(stresses, groups, strict=True)
    ]
    fitted, covariance = samples.refit(truth.paths, data)
    estimate, gradient = log_life(fitted, truth.quantile)
    return estimate - truth.log_life[0], np.sqrt(np.einsum("ri,rij,rj->r", gradient, covariance, gradient))
