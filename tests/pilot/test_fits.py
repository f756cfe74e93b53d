"""Fits recover the truth of simulated data, and match the reference fits of real data."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import adtopt
from tests import simulated
from tests.random_instances import subset
from tests.simulated import SCALE, TRUTH

DATA = Path(os.environ.get("ADTOPT_DATA", "no folder"))
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="ADTOPT_DATA does not name the folder of real measurements"
)
ACCEPTANCE = dict(
    zip(
        (f"{a}_{b}" for a in ("standard", "accelerated") for b in ("rate", "volatility", "time_power")),
        (1.2e-4, 1.5e-4, 0.55, 7e-4, 4.5e-4, 0.6),
        strict=True,
    )
)
OTHERS = {
    "step-stress": (simulated.step_stress, {"drift_at_use": 0.02, "drift_slope": 0.2, "variance": 0.0008}),
    "acceptance": (simulated.acceptance, ACCEPTANCE),
    "critical-value": (
        simulated.crossings,
        {"intercept": 5.5, "stress_slope": 3, "threshold_slope": 2, "sigma": 0.8},
    ),
}


def assert_recovers(truth, models):
    """Errors, in their own standard errors, are centred, and 95 % intervals cover at about that rate."""
    z = np.array(
        [
            [(model[key] - value) / model["standard_errors"][key] for key, value in truth.items()]
            for model in models
        ]
    )
    assert (np.abs(z.mean(axis=0)) < 0.2 + 3 / len(z) ** 0.5).all()
    assert np.mean(np.abs(z) < 1.96) == pytest.approx(0.95, abs=0.01 + 3 * (0.0475 / len(z)) ** 0.5)
    assert z.std() == pytest.approx(1, abs=2 / len(z) ** 0.5)


@pytest.mark.usefixtures("estimates_alone")
@pytest.mark.parametrize("process", ["wiener", "gamma", "inverse-gaussian"])
@pytest.mark.parametrize("index", subset([0, 0.5, 1, 1.5], slice(1, 3)))
def test_constant_stress(process, index):
    rng = np.random.default_rng(1)
    frames = (simulated.constant_stress(rng, process, index, units=8) for _ in range(40))
    assert_recovers(
        TRUTH,
        [adtopt.fit(data, **SCALE, process=process, index=index, time_power=1).models[0] for data in frames],
    )


@pytest.mark.usefixtures("estimates_alone")
def test_an_estimated_time_power():
    rng, options = (
        np.random.default_rng(2),
        SCALE | {"process": "wiener", "index": 0.5, "time_power": "estimate"},
    )
    models = [
        adtopt.fit(simulated.constant_stress(rng, "wiener", power=0.8, units=8), **options).models[0]
        for _ in range(40)
    ]
    assert_recovers(TRUTH | {"time_power": 0.8}, models)


@pytest.mark.parametrize("model", OTHERS)
def test_the_other_models(model):
    (draw, truth), rng = OTHERS[model], np.random.default_rng(3)
    assert_recovers(truth, [adtopt.fit(draw(rng), model=model, **SCALE).models[0] for _ in range(80)])


def test_aic_picks_the_true_model_and_the_likelihood_is_scipys():
    data = simulated.constant_stress(np.random.default_rng(4), "gamma", 0.5, units=400, times=(1, 2, 4, 8))
    fit = adtopt.fit(data, **SCALE)
    best = fit.models[0]
    assert (len(fit.models), best["process"], best["volatility_index"]) == (12, "gamma", 0.5)
    assert [model["aic"] for model in fit.models] == sorted(
        6 - 2 * model["log_likelihood"] for model in fit.models
    )
    steps = data.groupby("unit")[["time", "value"]].diff().fillna(data[["time", "value"]])
    rate, scale = (
        np.exp(best["log_drift_at_use"] + best["acceleration"] * simulated.standardised(data["stress"])),
        best["volatility_factor"] ** 2,
    )
    assert best["log_likelihood"] == pytest.approx(
        stats.gamma.logpdf(steps["value"], rate * steps["time"] / scale, scale=scale).sum()
    )


def test_one_level_with_a_pre_estimate():
    data = simulated.constant_stress(np.random.default_rng(5), units=300, levels=[100])
    probability = stats.gamma.sf(60, np.exp(-3) * 1000 / 0.16, scale=0.16)
    best = adtopt.fit(
        data, **SCALE, process="gamma", threshold=60, failure_time=1000, failure_probability=probability
    ).models[0]
    assert {key: best[key] for key in TRUTH} == pytest.approx(TRUTH, rel=0.03)
    with pytest.raises(adtopt.InputError, match="--failure-probability"):
        adtopt.fit(data, **SCALE).instance()


def test_a_missing_step_stress_reading_is_bridged_across_the_change():
    data = simulated.step_stress(np.random.default_rng(6), units=200)
    data.loc[data["time"] == 20, "value"] = np.nan  # the last reading at the lowest stress
    assert adtopt.fit(data, **SCALE).models[0]["variance"] == pytest.approx(0.0008, rel=0.08)
    with pytest.raises(adtopt.InputError, match="linear in clock time"):
        adtopt.fit(data, **SCALE, time_power=0.5)


@pytest.mark.parametrize("model", ["constant-stress", *OTHERS])
def test_the_instance_solves_once_it_is_filled_in(model, tmp_path):
    draw = OTHERS[model][0] if model in OTHERS else lambda rng: simulated.constant_stress(rng, power=0.8)
    extra = {"time_power": 0.8} if model == "constant-stress" else {}
    fit = adtopt.fit(draw(np.random.default_rng(7)), model=model, **SCALE, **extra)
    text = fit.instance()
    for key, value in {
        "per_time": 2,
        "per_measurement": 1,
        "per_unit": 30,
        "budget": 900,
        "threshold": 50,
        "lower": -0.01,
        "upper": 0.01,
    }.items():
        text = text.replace(f"# {key} =  ", f"{key} = {value}")
    (tmp_path / "plan.toml").write_text(text)
    problem = adtopt.load(tmp_path / "plan.toml")
    assert adtopt.solve(problem).status in ("optimal", "locally_optimal")
    assert isinstance(fit.to_dict()["accelerate"], bool) and (
        not extra or problem.degradation.time_power == 0.8
    )


@needs_data
def test_the_stress_relaxation_fits():
    models = adtopt.fit(DATA / "stress_relaxation.csv", **SCALE, time_power=0.45).models
    found = {
        (m["process"], m["volatility_index"]): (*(m[key] for key in TRUTH), m["log_likelihood"])
        for m in models
    }
    reference = {
        ("gamma", 1): (-1.939, 1.794, 0.793, -205.286),
        ("wiener", 0): (-2.071, 1.957, 0.500, -226.129),
        ("wiener", 1): (-1.910, 1.752, 0.834, -207.134),
        ("gamma", 0.5): (-1.913, 1.764, 0.586, -205.962),
        ("inverse-gaussian", 1): (-2.012, 1.896, 0.867, -213.192),
    }
    assert next(iter(found)) == ("gamma", 1)
    for key, values in reference.items():
        assert found[key] == pytest.approx(values, abs=6e-4)


@needs_data
@pytest.mark.parametrize(
    ("name", "increments"),
    [
        ("carbon_film_resistor.csv", 116),
        ("raw/resistors-long-headers.csv", 116),
        ("raw/GaAsLaser.txt", 240),
        ("raw/MetalWear.txt", 96),
    ],
)
def test_real_files_fit_as_they_are(name, increments):
    assert (
        adtopt.fit(DATA / name, relation="linear", use=5, max=173)
        .notes[-1]
        .startswith(f"{increments} increments")
    )
