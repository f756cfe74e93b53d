"""Hu, Lee and Tang (2015). docs/papers.md says where and why the values differ from those printed."""

import pytest

import adtopt

LED = adtopt.example("led-step-stress")
AS_TABULATED = LED.replace(
    {"degradation.drift_at_use": 0.02121, "degradation.threshold": 0.6931, "test.min_inspections": None}
)
CRITERIA = ("determinant", "mean-life", "trace")
FIVE_STEPS = {"inspections": [7, 12, 16, 14, 6]}


def with_goal(problem, criterion):
    return problem.replace({"goal": {"criterion": criterion, "quantile": 0.1}})


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(
    ("criterion", "lowest", "best", "five_steps"),
    [
        ("determinant", (27, 28), 2.914474e19, 1.033655e19),
        ("trace", (32,), 1.266096e-6, 2.741377e-6),
        ("mean-life", (44,), 0.472973, 1.445599),
        ("quantile", (44,), 0.195894, 0.542276),
    ],
)
def test_reference_values(solver, criterion, lowest, best, five_steps):
    judged = adtopt.evaluate(with_goal(LED, criterion), FIVE_STEPS, solver=solver)
    assert judged.optimum.status == "optimal"
    assert judged.optimum.plan.inspections in [[low, 0, 0, 0, 55 - low] for low in lowest]
    assert (judged.optimum.objective, judged.objective) == pytest.approx((best, five_steps), rel=3e-6)


@pytest.mark.parametrize(
    ("inspections", "efficiencies"),
    [
        ([7, 12, 16, 14, 6], (0.3547, 0.3272, 0.4618)),
        ([27, 0, 0, 0, 28], (1, 0.6136, 0.9743)),
        ([28, 0, 0, 0, 27], (1, 0.6364, 0.9831)),
        ([44, 0, 0, 0, 11], (0.6402, 1, 0.8265)),
        ([32, 0, 0, 0, 23], (0.9735, 0.7273, 1)),
        ([33, 0, 0, 0, 22], (0.9603, 0.7500, 0.9994)),
    ],
)
def test_table_1(inspections, efficiencies):
    problem = AS_TABULATED.replace({"test.min_inspections": [11, 0, 0, 0, 11]})
    found = [
        adtopt.evaluate(with_goal(problem, criterion), {"inspections": inspections}).efficiency
        for criterion in CRITERIA
    ]
    assert found == pytest.approx(efficiencies, abs=1e-4)


@pytest.mark.parametrize("times", [1, 2, 3])
@pytest.mark.parametrize(
    ("inspections", "printed"),
    [
        ([2, 2, 2, 2, 2], (2.2219e14, 45.3524, 8.4243e-5)),
        ([5, 0, 0, 0, 5], (4.4438e14, 30.2349, 5.2163e-5)),
        ([8, 0, 0, 0, 2], (2.8440e14, 18.8968, 6.1787e-5)),
        ([6, 0, 0, 0, 4], (4.2660e14, 25.1958, 5.1093e-5)),
    ],
)
def test_table_2(times, inspections, printed):
    problem = AS_TABULATED.replace({"test.units": 3, "test.inspections": 10 * times})
    problems = [with_goal(problem, criterion) for criterion in CRITERIA]
    determinant, mean_life, trace = (
        p.criterion(p.plan_from({"inspections": [times * n for n in inspections]})) for p in problems
    )
    assert (determinant / times**3, trace * times) == pytest.approx(printed[::2], rel=1e-4)
    assert printed[1] / (mean_life * times) == pytest.approx(
        0.993, abs=5e-4
    )  # the printed column is 0.7 % low


def test_table_3_determinant_at_the_estimates():
    problem = with_goal(AS_TABULATED.replace({"test.units": 3, "test.inspections": 30}), "determinant")
    row = adtopt.simulate(problem, {"inspections": [15, 0, 0, 0, 15]}, replicates=1000, workers=1).rows[-1]
    assert (
        abs(row["simulated"] - 1.4753e16) < 3 * 2**0.5 * row["monte_carlo_error"]
    )  # both are means of 1,000


def test_simulation_sides_with_the_delta_method_against_the_printed_quantile_column():
    study = adtopt.simulate(with_goal(LED, "quantile"), FIVE_STEPS, replicates=10_000, workers=1)
    assert study.estimate == pytest.approx(23.587, abs=5e-4)
    assert study.variance == pytest.approx(0.542, rel=0.05)
    assert study.variance > 10 * 0.0333
