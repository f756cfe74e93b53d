"""Wu (2019), and the model reconstructed from Tsai, Lin and Balakrishnan (2015)."""

import pytest

import adtopt

LED = adtopt.example("led-critical-value")


@pytest.mark.parametrize("solver", ["ipopt", "scipy"])
def test_the_better_of_the_two_local_optima_is_found(solver):
    result = adtopt.solve(LED, solver=solver)
    plan = result.plan
    assert (result.status, result.solver.name, plan.units) == ("optimal", solver, [24, 26])
    assert result.continuous_scaled_variance == pytest.approx(26.577, abs=5e-4)
    found = ((330 - plan.stress[0]) / 290, (plan.thresholds[1] - 0.1) / 0.4, plan.shares[0])
    assert found == pytest.approx((0.531, 1.000, 0.484), abs=1e-3)
    assert result.objective == pytest.approx(result.scaled_variance / 50)


@pytest.mark.parametrize(
    ("x", "y", "share", "variance"), [(0.412, 0.646, 0.557, 28.521), (0.395, 0.526, 0.515, 27.664)]
)
def test_the_published_plan_and_the_optimum_below_it(x, y, share, variance):
    plan = {"stress": [330 - 290 * x, 330], "thresholds": [0.1, 0.1 + 0.4 * y], "shares": [share, 1 - share]}
    judged = adtopt.evaluate(LED, plan)
    assert judged.details["continuous_scaled_variance"] == pytest.approx(variance, abs=5e-4)
    assert judged.efficiency < 0.97


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_the_resistor_acceptance_test(solver):
    result = adtopt.solve(adtopt.example("resistor-acceptance"), solver=solver)
    assert (result.status, result.plan.units, result.plan.interval, result.plan.inspections) == (
        "optimal",
        57,
        12,
        4,
    )
    found = (result.acceptance_time, result.objective, result.acceptance_probability)
    assert found == pytest.approx((29.4914, 3.31400, 0.995863), rel=2e-6)
