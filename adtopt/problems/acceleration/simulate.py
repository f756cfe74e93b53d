"""Simulate accelerated tests, for the Tweedie powers that have a sampler."""

import numpy as np

from adtopt.problems.acceleration.instance import AccelerationInstance
from adtopt.problems.constant_stress import simulate as constant_stress
from adtopt.problems.constant_stress.design import LevelPlan


def simulate(
    instance: AccelerationInstance, plan: LevelPlan, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    if instance.design.model.process is None:
        raise instance.error(
            "degradation.tweedie_power must be 0, 2 or 3 to simulate; other powers have no sampler"
        )
    return constant_stress.simulate(instance.design, plan, rng, size)
