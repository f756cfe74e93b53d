"""Seeded random instances. ADTOPT_THOROUGH=1 runs the full sets in place of the quick subsets."""

import math
import os

import numpy as np

import adtopt

THOROUGH = bool(os.environ.get("ADTOPT_THOROUGH"))


def seeds(quick, thorough):
    return range(thorough if THOROUGH else quick)


def subset(cases, quick):
    """`quick` is a slice."""
    return list(cases) if THOROUGH else list(cases)[quick]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def life_goal(rng):
    goal = (
        {"criterion": "quantile", "quantile": float(rng.choice([0.01, 0.1, 0.5]))}
        if rng.random() < 0.7
        else {}
    )
    return {"criterion": "mean-life", "lifetime": str(rng.choice(["exact", "birnbaum-saunders"]))} | goal


def degradation(rng, seed):
    """The shape of one time step at use runs from 1e-4 to 1e4."""
    index, log_rate = float(rng.choice([0, 0.5, 0.5, 1, rng.uniform(0, 1.3)])), rng.uniform(-8, 0)
    shape = log_uniform(rng, 1e-4, 1e4)
    return {
        "process": ("wiener", "gamma", "inverse-gaussian")[seed % 3],
        "log_drift_at_use": log_rate,
        "acceleration": rng.uniform(0.3, 7),
        "volatility_factor": math.exp((1 - index) * log_rate) / math.sqrt(shape),
        "volatility_index": index,
        "threshold": math.exp(log_rate) / shape * log_uniform(rng, 2, 500),
    }


def stress(rng):
    return {
        "relation": str(rng.choice(["linear", "arrhenius", "power"])),
        "unit": "degC",
        "use": 30,
        "max": 130,
    }


def constant_stress(seed):
    rng = np.random.default_rng(seed)
    tables = {
        "stress": stress(rng),
        "degradation": degradation(rng, seed),
        "goal": life_goal(rng),
        "test": {},
    }
    options = {
        "max_duration": int(rng.integers(5, 60)),
        "max_units_per_level": int(rng.integers(3, 9)),
        "min_inspections": 3,
    }
    tables["test"] = {key: value for key, value in options.items() if rng.random() < 0.2}
    if (kind := rng.random()) < 0.2:
        tables["test"] |= {"levels": 3, "middle_share": 0.2}
    elif kind < 0.4:
        tables["stress"]["levels"] = sorted(rng.choice(np.arange(30, 131, 10), 5, replace=False).tolist())
    prices = {
        "per_time": rng.uniform(4, 20),
        "per_measurement": log_uniform(rng, 0.2, 8),
        "per_unit": rng.uniform(25, 80),
    }
    return adtopt.ConstantStress(**tables, cost=prices | {"budget": rng.uniform(600, 1200)})


def many_levels(seed):
    """Three to five free levels, mostly under a cap that makes them useful, with budgets small and large."""
    rng, problem = np.random.default_rng([1, seed]), constant_stress(seed)
    budget = problem.cost.budget * log_uniform(rng, 1, 100) if seed % 2 else problem.cost.budget
    units = budget / problem.cost.per_unit
    options = {
        "max_units_per_level": int(max(2, units * rng.uniform(0.05, 0.3))),
        "min_separation": float(rng.choice([0.01, 0.05, 0.2])),
        "min_units_per_level": 2,
    }
    chosen = {
        key: value
        for (key, value), odds in zip(options.items(), (0.75, 0.4, 0.2), strict=True)
        if rng.random() < odds
    }
    return problem.replace({"test": {"levels": int(rng.integers(3, 6))} | chosen, "cost.budget": budget})


def acceleration(seed):
    rng = np.random.default_rng(seed)
    test = {"units": int(rng.integers(2, 60)), "inspections": 10, "duration": 10}
    return adtopt.Acceleration(
        stress=stress(rng), degradation=degradation(rng, seed), goal=life_goal(rng), test=test
    )


def step_stress(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 6))
    test = {
        "units": int(rng.integers(1, 30)),
        "inspections": int(rng.integers(count + 4, 16)),
        "interval": log_uniform(rng, 0.1, 100),
    }
    options = {
        "min_inspections": rng.integers(0, 2, count).tolist(),
        "max_share": 0.6,
        "min_levels": min(3, count),
    }
    goal = {"criterion": ("determinant", "trace", "mean-life", "quantile")[seed % 4], "quantile": 0.1}
    drift = log_uniform(rng, 1e-4, 1)
    return adtopt.StepStress(
        stress=stress(rng)
        | {"levels": sorted(rng.choice(np.arange(30, 131, 10), count, replace=False).tolist())},
        degradation={
            "drift_at_use": drift,
            "drift_slope": 8 * drift,
            "variance": drift * log_uniform(rng, 1e-3, 0.3),
            "threshold": 1,
        },
        test=test | {key: value for key, value in options.items() if rng.random() < 0.4},
        goal=goal,
    )


def critical_value(seed):
    rng = np.random.default_rng(seed)
    levels, sigma = 2 + (seed % 5 == 4), rng.uniform(0.3, 1.5)
    stops = 5 + sigma * rng.uniform(-0.5, 4) + rng.uniform(0, 1, levels if seed % 2 else 1)
    return adtopt.CriticalValue(
        stress=stress(rng),
        life={
            "intercept": 5,
            "stress_slope": rng.uniform(1, 8),
            "threshold_slope": rng.uniform(0.5, 5),
            "sigma": sigma,
        },
        thresholds={"failure": 0.5, "tightest": float(rng.choice([0.1, 0.9])), "count": 2 + (seed % 7 == 6)},
        test={"levels": levels, "units": 1000, "log_censoring_time": stops.tolist()},
    )


def acceptance(seed):
    rng = np.random.default_rng(seed)
    rate, sigma = float(rng.choice([-1, 1])) * log_uniform(rng, 1e-5, 1e-3), log_uniform(rng, 5e-5, 1e-3)
    fast = {
        "rate": rate * rng.uniform(2, 10),
        "volatility": sigma * rng.uniform(1, 4),
        "time_power": rng.uniform(0.4, 1.3),
    }
    options = {
        "max_duration": int(rng.integers(30, 100)),
        "max_units": int(rng.integers(3, 30)),
        "min_inspections": 4,
    }
    return adtopt.Acceptance(
        standard={
            "rate": rate,
            "volatility": sigma,
            "time_power": rng.uniform(0.4, 1.2),
            "units": 60,
            "inspections": 20,
            "duration": 1000,
        },
        accelerated=fast,
        limits={"lower": -0.02, "upper": 0.02},
        test={"time_step": int(rng.integers(1, 6))}
        | {key: value for key, value in options.items() if rng.random() < 0.25},
        cost={
            "per_time": log_uniform(rng, 0.5, 8),
            "per_measurement": log_uniform(rng, 0.1, 5),
            "per_unit": rng.uniform(5, 60),
            "budget": rng.uniform(500, 3000),
        },
    )
