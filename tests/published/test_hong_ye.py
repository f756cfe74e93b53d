"""Hong and Ye (2017). docs/papers.md says where and why the values differ from those printed."""

import math

import pytest
from scipy import special

import adtopt

CONNECTOR = adtopt.example("connector-acceleration")
KEYS = ("process", "log_drift_at_use", "acceleration", "volatility_factor", "volatility_index")
WIENER = CONNECTOR.replace(
    {f"degradation.{key}": value for key, value in zip(KEYS, ("wiener", -2.13, 2.02, 0.52, 0), strict=True)}
)


@pytest.mark.parametrize("solver", ["ipopt", "scipy"])
def test_the_connector_should_not_be_accelerated(solver):
    result = adtopt.solve(CONNECTOR, solver=solver)
    assert (result.status, result.plan.units, result.plan.stress) == ("locally_optimal", [29, 1], [40, 100])
    assert (result.objective, result.unaccelerated_objective) == pytest.approx((74.975, 73.277), abs=5e-4)
    assert result.accelerate is False and result.break_even_acceleration is None


@pytest.mark.parametrize("solver", ["ipopt", "scipy", "highs"])
def test_the_wiener_fit_should_be(solver):
    result = adtopt.solve(WIENER, solver=solver)
    assert (result.status, result.plan.units, result.accelerate) == ("optimal", [27, 3], True)
    assert WIENER.stress.scale.standardise(result.plan.stress) == pytest.approx([0.37, 1], abs=0.005)
    assert 953.64 * 0.9999 < result.objective <= 953.64  # the reference has its stress on a grid of 0.01
    assert result.unaccelerated_objective == pytest.approx(1382.02, abs=0.005)
    assert result.break_even_acceleration == pytest.approx(1 + special.lambertw(1 / math.e).real, abs=5e-6)


@pytest.mark.parametrize("process", ["wiener", "gamma", "inverse-gaussian"])
@pytest.mark.parametrize("index", [0, 0.5])
def test_the_verdict_turns_at_the_break_even_value(process, index):
    problem = WIENER.replace(
        {"degradation.process": process, "degradation.volatility_index": index, "test.units": 100_000}
    )
    (needed,) = adtopt.break_even_curve(problem, [index])
    verdicts = [
        adtopt.solve(problem.replace({"degradation.acceleration": needed * factor})).accelerate
        for factor in (0.9, 1.1)
    ]
    assert verdicts == [False, True]


@pytest.mark.parametrize("power", [-1, 0, 1, 1.5, 2, 3, 4])
def test_acceleration_never_pays_from_an_index_of_one(power):
    problem = CONNECTOR.replace(
        {"degradation.process": "tweedie", "degradation.tweedie_power": power, "degradation.acceleration": 5}
    )
    assert adtopt.break_even_curve(problem, [1, 1.5]) == [None, None]
    assert not any(
        adtopt.solve(problem.replace({"degradation.volatility_index": b})).accelerate for b in (1, 1.5)
    )
