"""The information, the life and the refits of custom plans, against independent answers."""

import numpy as np
import pytest

import adtopt
from adtopt.core.plans.plan import Group
from tests.custom.instances import small
from tests.custom.oracle import NOISE, Oracle
from tests.random_instances import seeds

ADHESIVE_BY_HAND = [
    (25, 8, 0),
    *((50, units, week) for units, week in zip((8, 8, 8, 7), (2, 6, 12, 16), strict=True)),
    *((60, 6, week) for week in (2, 6, 12, 16)),
    *((70, units, week) for units, week in zip((6, 6, 4, 9), (2, 4, 6, 12), strict=True)),
]


def plan_of(rows):
    return {"groups": [{"stress": stress, "units": units, "times": times} for stress, units, times in rows]}


@pytest.mark.parametrize(
    ("name", "life", "loss"),
    [
        ("adhesive-destructive", 755.5, 0.108927),
        ("resistor-noisy", 3.571e6, 0.0505108),
        ("damp-heat", None, 0.00591215),
    ],
)
def test_the_reference_optima(name, life, loss):
    problem = adtopt.example(name)
    result = adtopt.solve(problem)
    assert result.status == "optimal"
    assert result.objective == result.loss == pytest.approx(loss, rel=3e-4)
    assert result.relative_error == pytest.approx(result.loss**0.5)
    assert result.estimate == pytest.approx(life or Oracle(problem).life(Oracle(problem).values), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "rows", "loss"),
    [
        ("adhesive-destructive", [(55, 56, 16), (70, 27, 2), (70, 5, 16)], 0.108927),
        ("adhesive-destructive", ADHESIVE_BY_HAND, 0.211903),
        ("resistor-noisy", [(98, 59, [0, 1008, 2016, 8064]), (173, 35, 168)], 0.0505108),
    ],
)
def test_the_reference_plans(name, rows, loss):
    problem = adtopt.example(name)
    assert problem.loss(problem.plan_from(plan_of(rows))) == pytest.approx(loss, rel=5e-6)


@pytest.mark.parametrize("index", [0, 0.5, 0.9])
@pytest.mark.parametrize("process", ["gamma", "inverse-gaussian"])
def test_with_no_noise_terms_and_even_times_the_loss_is_that_of_constant_stress(process, index):
    stress = {"relation": "arrhenius", "unit": "degC", "use": 40, "max": 100, "levels": [55, 100]}
    rates = {"process": process, "log_drift_at_use": -6, "acceleration": 3, "volatility_index": index}
    rates["volatility_factor"] = 0.05 * np.exp(6 * index)
    papers = adtopt.ConstantStress(
        stress=stress,
        degradation=rates | {"threshold": 10},
        cost={"per_time": 1, "per_measurement": 1, "per_unit": 1, "budget": 1000},
        goal={"criterion": "quantile", "quantile": 0.1},
    )
    times = [24, 48, 72, 96]
    custom = adtopt.Custom(
        stresses=[stress],
        degradation=rates | {"failure_level": 10},
        test={"readouts": times, "max_units": 30},
    )
    even = papers.plan_from({"stress": [55, 100], "units": [12, 7], "inspections": 4, "interval": 24})
    assert custom.estimate == pytest.approx(papers.estimate, rel=1e-9)
    groups = custom.plan_from(plan_of([(55, 12, times), (100, 7, times)]))
    assert custom.loss(groups) == pytest.approx(papers.loss(even), rel=1e-7)


@pytest.mark.parametrize("seed", seeds(12, 100))
def test_the_information_is_the_covariance_of_simulated_scores(seed):
    problem, rng, size = small(seed)[0], np.random.default_rng(seed), 20_000
    oracle = Oracle(problem)
    stress, times = max(oracle.candidates(), key=lambda candidate: (len(candidate[1]), candidate[0]))
    readings = oracle.draw(stress, times, rng, size)
    if oracle.process == "gamma" and oracle.increments(oracle.values, stress, times)[0].min() < 0.5:
        pytest.skip("such small increments are lost in the sum of a path")
    scores = oracle.slopes(lambda values: oracle.log_density(values, stress, times, readings))
    # The package holds each noise term as its variance, and the parameters in another order.
    scores /= np.array([2 * oracle.values[name] if name in NOISE else 1 for name in oracle.names])[:, None]
    keys = np.array(problem.degradation.keys)[problem.base.paths.estimated].tolist()
    scores = scores[np.argsort([keys.index(name.rstrip("012")) for name in oracle.names], kind="stable")]
    products = scores[:, None] * scores
    (information,) = problem.base.matrices(problem.layout([Group(list(stress), 1, list(times))]))
    assert (abs(information - products.mean(-1)) <= 4.5 * products.std(-1) / size**0.5 + 1e-9).all()


def gamma_like(process):
    changes = {"process": process, "volatility_factor": 0.4, "volatility_index": 0.5, "time_power": 0.9}
    changes |= {"rate_cv": None, "error_sd": None}
    return adtopt.example("damp-heat").replace(
        {f"degradation.{key}": value for key, value in changes.items()}
    )


@pytest.mark.parametrize(
    "problem",
    [
        adtopt.example("adhesive-destructive").replace({"cost.budget": 400}),
        adtopt.example("resistor-noisy"),
        adtopt.example("damp-heat"),
        gamma_like("gamma"),
        gamma_like("inverse-gaussian"),
    ],
    ids=["destructive", "every term", "two stresses", "gamma", "inverse Gaussian"],
)
def test_refits_keep_the_promise(problem):
    study = adtopt.simulate(problem, replicates=2000, workers=1)
    assert study.scale == "log" and study.failed_fits == 0
    assert study.variance == pytest.approx(study.promised_variance, rel=0.12)
    assert study.coverage == pytest.approx(0.95, abs=0.02)
    assert abs(study.bias) < 0.25 * study.promised_variance**0.5


def test_a_variance_that_is_often_estimated_as_zero_fails_no_fit():
    problem = adtopt.example("resistor-noisy").replace({"degradation.start_sd": 0.002})
    study = adtopt.simulate(problem, replicates=500, workers=1)
    assert study.failed_fits == 0 and study.coverage == pytest.approx(0.95, abs=0.035)
