"""Simulation, sensitivity and frontiers, for every kind of single test."""

import itertools

import numpy as np
import pytest

import adtopt
from adtopt.studies.sensitivities import levels

LARGE = {
    "led-step-stress": {"test.units": 200},
    "led-gamma-budget": {"cost.budget": 20_000},
    "connector-acceleration": {"test.units": 300},
    "led-critical-value": {"test.units": 600},
    "resistor-acceptance": {"standard.units": 600, "cost.budget": 20_000},
}
WIENER = {
    "process": "wiener",
    "log_drift_at_use": -2,
    "acceleration": 2,
    "volatility_factor": 0.2,
    "volatility_index": 0,
    "threshold": 30,
}
CASES = [
    *LARGE.items(),
    ("connector-acceleration", {"test.units": 900, "degradation": WIENER | {"time_power": 0.7}}),
]


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_large_samples_keep_the_promise(name, changes):
    study = adtopt.simulate(adtopt.example(name).replace(changes), replicates=1500, workers=1)
    bias, variance, coverage, _ = study.rows
    assert study.failed_fits == 0 and not any("too small" in warning for warning in study.warnings)
    assert abs(bias["simulated"]) < 0.2 * variance["promised"] ** 0.5
    assert (
        abs(variance["simulated"] - variance["promised"])
        < 3.5 * variance["monte_carlo_error"]
        < 0.16 * variance["promised"]
    )
    assert coverage["simulated"] == pytest.approx(0.95, abs=0.02)


def test_a_small_sample_gets_a_warning_and_its_failed_fits_are_counted():
    study = adtopt.simulate(
        adtopt.example("led-critical-value").replace({"test.units": 8}), replicates=300, workers=1
    )
    assert study.failed_fits > 10 and any("too small" in warning for warning in study.warnings)


@pytest.mark.parametrize("name", LARGE)
def test_sensitivity(name):
    study = adtopt.sensitivity(problem := adtopt.example(name), workers=1)
    efficiencies = study.to_frame()["efficiency"]
    assert len(study.rows) == 1 + 2 * len(problem.planning_values)
    assert efficiencies[0] == pytest.approx(1) and efficiencies.between(0.3, 1.001).all()
    if name in ("led-step-stress", "connector-acceleration"):  # their best plans stay the best
        assert efficiencies.min() == pytest.approx(1, abs=1e-3)
    else:
        worst = study.rows[efficiencies.argmin()]
        assert worst[study.most_important] != problem.value(study.most_important)


@pytest.mark.parametrize(
    ("design", "factors", "cases"),
    [("orthogonal", 3, 9), ("orthogonal", 4, 9), ("orthogonal", 6, 27), ("factorial", 3, 27)],
)
def test_every_two_columns_show_every_pair_of_levels_equally(design, factors, cases):
    array = levels(design, factors)
    assert array.shape == (cases, factors)
    for pair in itertools.combinations(array.T, 2):
        assert np.unique(np.column_stack(pair), axis=0, return_counts=True)[1].tolist() == [cases // 9] * 9


@pytest.mark.parametrize("name", LARGE)
@pytest.mark.parametrize("over", [None, "duration"])
def test_more_of_a_resource_never_hurts(name, over):
    values = [20, 60, 180] if over else None
    objectives = (
        adtopt.frontier(adtopt.example(name), over, values, workers=1).to_frame()["objective"].to_numpy()
    )
    assert (objectives[1:] <= objectives[:-1] * 1.001).all() and objectives[-1] < objectives[0]


def test_a_frontier_keeps_its_impossible_points():
    rows = adtopt.frontier(adtopt.example("led-gamma-budget"), "budget", [2000, 10], workers=1).rows
    assert [(row["status"], row.get("units")) for row in rows] == [("infeasible", None), ("optimal", [6, 13])]
