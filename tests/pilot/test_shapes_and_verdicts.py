"""Fits of paths that bend and of batches, the interval across the models, and the verdict."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adtopt
from adtopt.pilot.custom import climbing
from tests import simulated
from tests.custom.oracle import Oracle
from tests.random_instances import seeds, subset

FAULTS = Path(__file__).parent / "faults"
HEAT = {"relation": "arrhenius", "unit": "degC", "model": "custom", "quantile": 0.5}
OPTIONS = simulated.SCALE | {"model": "custom", "failure_level": simulated.FAILURE_LEVEL}
SMOOTH = simulated.custom(np.random.default_rng(5), "smooth")
BATCHES = HEAT | {"use": 40, "max": 120, "failure_level": 70, "transform": "log"}


def planned(fitted):
    return adtopt.Custom(**tomllib.loads(fitted.instance()) | {"cost": {"per_unit": 10, "budget": 600}})


@pytest.mark.parametrize(
    ("name", "options", "shape", "life"),
    [
        ("plateau.csv", HEAT | {"use": 25, "max": 70, "failure_level": 80}, "hyperbolic", 1987),
        ("sigmoid.csv", HEAT | {"use": 5, "max": 45, "failure_level": 85}, "exponential", 104),
        ("batch.csv", BATCHES, "power", 21_400),
    ],
)
def test_a_pilot_that_misled_the_power_shape(name, options, shape, life):
    fitted = adtopt.fit(FAULTS / name, **options)
    best, across = fitted.models[0], fitted.life_across_models
    assert best["degradation"]["shape"] == shape and not fitted.warnings
    assert (
        best["life"]["estimate"] == pytest.approx(life, rel=0.05) and across["lower"] < life < across["upper"]
    )
    misses = fitted.hold_out["by_shape"]
    assert shape == "power" or misses[shape] == fitted.hold_out["relative_error"] < 0.05 < misses["power"]
    assert adtopt.solve(planned(fitted), gap=0.01).status == "optimal"


def test_the_likelihood_of_batches_is_scipys():
    fitted, data = adtopt.fit(FAULTS / "batch.csv", **BATCHES), pd.read_csv(FAULTS / "batch.csv")
    best, oracle = fitted.models[0], Oracle(planned(fitted))
    oracle.values["error_sd"] = 0  # the instance adds that of rounding
    stress, time, value = (data[name] for name in data.columns[-3:])
    height = -np.log(value).sum()
    for (level, age), batch in np.log(value).groupby([stress * (time > 0), time]):
        height += stats.multivariate_normal(*oracle.batch(oracle.values, [level], age, len(batch))).logpdf(
            batch
        )
    assert best["log_likelihood"] == pytest.approx(height, abs=1e-6)
    assert best["degradation"]["batch_sd"] == pytest.approx(0.08, abs=2 * best["standard_errors"]["batch_sd"])


@pytest.mark.parametrize("shape", subset(simulated.SHAPES, slice(0, None, 3)))
def test_the_interval_across_the_models_covers_the_truth(shape):
    """Of 10 sound intervals, fewer than 7 cover about once in 1,000 tries."""
    truth, covered = simulated.custom_life("destructive", shape), []
    for seed in seeds(10, 200):
        pilot = simulated.custom(np.random.default_rng(seed), "destructive", shape=shape)
        interval = adtopt.fit(pilot, **OPTIONS).life_across_models
        covered.append(interval["lower"] < truth < (interval["upper"] or np.inf))
    assert np.mean(covered) >= (0.7 if len(covered) == 10 else 0.9)


def test_rival_shapes_widen_the_interval_and_the_option_narrows_them():
    early = simulated.custom(
        np.random.default_rng(0), "destructive", times=(0, 10, 20, 40), shape="hyperbolic"
    )
    straight, any_shape = (adtopt.fit(early, **OPTIONS, shape=shape) for shape in ("power", None))
    assert {model["degradation"]["shape"] for model in straight.models} == {"power"}
    assert (any_shape.life_across_models["upper"] or np.inf) > 1.5 * straight.life_across_models["upper"]


def test_a_plateau_short_of_failure_gives_no_life_but_a_warning():
    pilot = simulated.custom(np.random.default_rng(0), "destructive", shape="exponential")
    fitted = adtopt.fit(pilot, **OPTIONS | {"failure_level": 45}, target_life=1000)
    assert fitted.models[0]["life"]["estimate"] is None and fitted.life_across_models["upper"] is None
    assert "short of the failure level" in " ".join(fitted.warnings) and "has passed" in str(fitted)


def test_only_a_transform_that_fits_is_advised():
    falling = SMOOTH.assign(value=100 * np.exp(-SMOOTH["value"] / 10))
    options = OPTIONS | {"failure_level": 20, "shape": "power"}
    plain, logged = (adtopt.fit(falling, **options, transform=transform) for transform in ("none", "log"))
    assert plain.transforms["log"] == pytest.approx(logged.models[0]["aic"], abs=3)
    assert "far better with --transform log" in " ".join(plain.warnings)
    with_a_kink = falling.assign(value=falling["value"] * np.where(falling["time"] > 300, 0.9, 1))
    warnings = " ".join(adtopt.fit(with_a_kink, **options, transform="log").warnings)
    assert "Lack of fit in time" in warnings and "--transform" not in warnings


def test_a_sketch_of_many_groups_leads_to_the_same_model(monkeypatch):
    pilot = simulated.custom(np.random.default_rng(0), "noisy", shape="hyperbolic", jitter=10)
    sketched = adtopt.fit(pilot, **OPTIONS).models[0]
    monkeypatch.setattr(climbing, "MANY_GROUPS", 1000)
    assert sketched["aic"] == pytest.approx(adtopt.fit(pilot, **OPTIONS).models[0]["aic"], abs=1e-3)


def test_a_failure_at_a_share_of_the_start():
    falling = SMOOTH.assign(value=50 - SMOOTH["value"])
    fitted = adtopt.fit(falling, **simulated.SCALE, failure_share=0.6)
    assert planned(fitted).estimate == pytest.approx(fitted.models[0]["life"]["estimate"], rel=1e-3)
    assert planned(fitted).degradation.failure_share == 0.6 and not fitted.warnings


def test_the_three_verdicts(run):
    SMOOTH[SMOOTH["time"] <= 72].to_csv("early.csv", index=False)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in OPTIONS.items()]

    def verdict(target):
        return run("fit", "early.csv", *flags, "--shape=power", "--target-life", target, "--json").json[
            "verdict"
        ]

    passed = verdict(100)
    assert passed["passed"] and passed["state"] == "passed" and passed["confidence"] == 0.9
    bound = passed["lower_bound"]
    assert verdict(0.999 * bound)["passed"]
    soon, never = verdict(1.001 * bound), verdict(10 * bound)
    assert (soon["passed"], soon["state"]) == (False, "go on") and 72 < soon["until"] <= 720
    assert (never["passed"], never["state"], never["until"]) == (False, "unlikely", None)


def test_the_curve_of_failures_has_the_bound_on_its_band(tmp_path):
    fitted = adtopt.fit(SMOOTH, **OPTIONS, target_life=3000, confidence=0.95)
    band = fitted.charts()[-1].series[0]
    assert np.interp(np.log(fitted.verdict["lower_bound"]), band.x, band.extra) == pytest.approx(10, abs=0.3)
    adtopt.write_report(fitted, tmp_path / "fit.html")
    assert "Probability of failure" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": "logistic"}, "--shape"),
        ({"shape": "power", "model": "constant-stress"}, "--shape needs --model custom"),
        ({"target_life": 5, "failure_level": None}, "give --failure-level"),
        ({"confidence": 0.9}, "give --target-life"),
        ({"target_life": 5, "confidence": 90}, "--confidence is 90"),
        ({"failure_share": 0.7, "failure_level": None}, "the paths rise from"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.fit(SMOOTH, **OPTIONS | options)
