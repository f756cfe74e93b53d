"""Simulation against a loop of SciPy fits, and sweeps on one and two workers."""

from functools import partial

import numpy as np
from scipy import optimize, special

import adtopt
from benchmarks.measure import Figure, in_fresh_process, seconds

LED = adtopt.example("led-gamma-budget")
PLAN = {"stress": [10, 40], "units": [6, 13], "inspections": 26, "interval": 7}


def loop_of_fits(replicates):
    """Draw each test's increments, maximise their likelihood, and find the quantile."""
    rng, s = np.random.default_rng(0), np.repeat([0, 1], np.multiply(PLAN["units"], 26))
    truth = np.array([-9.32, 6.58, np.log(LED.degradation.scale)])
    for _ in range(replicates):
        shape = 7 * np.exp(truth[0] + truth[1] * s)
        logs = (
            np.log(rng.gamma(shape + 1)) - rng.exponential(size=len(s)) / shape + truth[2]
        )  # they underflow

        def misfit(theta, logs=logs):
            k = 7 * np.exp(theta[0] + theta[1] * s)
            return np.sum(special.gammaln(k) - k * (logs - theta[2]) + np.exp(logs - theta[2]))

        with np.errstate(all="ignore"):
            theta = optimize.minimize(misfit, truth).x
        optimize.brentq(
            lambda t, theta=theta: special.gammaincc(t * np.exp(theta[0]), 0.5 / np.exp(theta[2])) - 0.1,
            1,
            1e8,
        )


def simulated(replicates):
    return adtopt.simulate(LED, PLAN, replicates=replicates, workers=1).variance


def swept(workers):
    grid = {
        "cost.budget": np.linspace(1000, 6000, 100).tolist(),
        "degradation.acceleration": [5.5, 6, 6.5, 7, 7.5, 8],
    }
    return adtopt.sweep(LED, grid, workers=workers)


def run():
    yield Figure(
        "1,000 replicates: a loop of SciPy fits ÷ adtopt",
        seconds(partial(loop_of_fits, 1000), 1) / seconds(partial(simulated, 1000)),
        at_least=10,
    )
    few, many = (in_fresh_process(simulated, replicates)[1] for replicates in (10_000, 100_000))
    yield Figure("Memory at 100,000 replicates ÷ at 10,000", many / few, at_most=1.1)
    one, two = (seconds(partial(swept, workers), 1) for workers in (1, 2))
    yield Figure("A sweep of 600 cases: one worker ÷ two, with their start-up", one / two, at_least=1.6)
