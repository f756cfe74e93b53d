"""Simulate custom tests, and refit each by maximum likelihood."""

import numpy as np

from adtopt.problems.custom.exact import GroupPlan
from adtopt.problems.custom.instance import CustomInstance
from adtopt.theory import samples
from adtopt.theory.paths import log_life


def simulate(
    instance: CustomInstance, plan: GroupPlan, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each test's ln life, and its standard error."""
    stresses = instance.standardised([group.stress for group in plan.groups])
    data = [
        samples.draw(instance.paths, s, np.array(group.times), group.units, rng, size)
        for s, group in zip(stresses, plan.groups, strict=True)
    ]
    fitted, covariance = samples.refit(instance.paths, data)
    estimate, gradient = log_life(fitted, instance.goal.quantile)
    return estimate, np.sqrt(np.einsum("ri,rij,rj->r", gradient, covariance, gradient))
