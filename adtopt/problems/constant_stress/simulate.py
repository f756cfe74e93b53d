"""Simulate constant-stress tests, and refit each."""

import numpy as np

from adtopt.problems.constant_stress.design import LevelPlan, StressDesign
from adtopt.theory import likelihood
from adtopt.theory.ascent import maximise


def simulate(
    design: StressDesign, plan: LevelPlan, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, np.ndarray]:
    model, (units, s, interval) = design.model, design.standardised(plan)
    data = likelihood.simulate(model, s, interval, units.astype(int) * plan.inspections, rng, size)
    truth = np.tile([model.log_rate, model.acceleration, model.log_factor], (size, 1))
    theta, covariance, _ = maximise(lambda theta: likelihood.score(model, data, theta), truth)
    life, by_rate, by_factor = likelihood.with_parameters(model, theta).life(design.target)
    gradient = np.column_stack([by_rate, np.zeros(size), by_factor])
    return life, life * np.sqrt(np.einsum("ri,rij,rj->r", gradient, covariance, gradient))
