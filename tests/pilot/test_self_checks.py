"""A fit is held against its own data, and its plan against what the pilot saw. The data are simulated."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adtopt
from adtopt.theory.experiments.laws import LAWS
from tests import simulated
from tests.custom.oracle import Oracle
from tests.random_instances import seeds, subset
from tests.simulated import SCALE

FAULTS = Path(__file__).parent / "faults"
HEAT = {"model": "custom", "relation": "arrhenius", "unit": "degC", "quantile": 0.5}
CUSTOM = SCALE | {"model": "custom", "failure_level": 20}
DATA = Path(os.environ.get("ADTOPT_DATA", "no folder"))
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="set ADTOPT_DATA to the folder of real measurements"
)


def covers(fitted, truth, key="life"):
    return fitted.models[0][key]["lower"] < truth < fitted.models[0][key]["upper"]


def said(fitted):
    return " ".join(fitted.warnings)


# The direction.


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("without_time_0", [False, True])
def test_the_direction_is_found_within_each_condition(sign, without_time_0):
    data = pd.read_csv(FAULTS / "direction.csv")
    data = data[data["time"] > 0] if without_time_0 else data
    fitted = adtopt.fit(
        data.assign(value=sign * data["value"]), **HEAT, use=5, max=40, failure_level=sign * 95
    )
    assert covers(fitted, 50)


@needs_data
def test_a_potency_that_is_read_sooner_when_hot():
    assert (
        20
        < adtopt.fit(DATA / "potency.csv", **HEAT, use=5, max=37, failure_level=9).models[0]["life"][
            "estimate"
        ]
        < 80
    )


# Noise and failures.


def test_a_burn_in_is_warned_of_and_its_cure_works():
    data, options = pd.read_csv(FAULTS / "burn-in.csv"), HEAT | {"use": 40, "max": 100, "failure_level": 0.9}
    assert "burn-in" in said(fitted := adtopt.fit(data, **options)) and not covers(fitted, 65_000)
    assert covers(cured := adtopt.fit(data[data["time"] > 0], **options), 65_000) and not cured.warnings


def test_paths_that_are_divided_by_a_noisy_first_reading_are_not():
    data = simulated.custom(np.random.default_rng(0), "smooth")
    relative = data.assign(value=data["value"] - data.groupby("unit")["value"].transform("first"))
    assert not adtopt.fit(relative, **CUSTOM).warnings


def test_a_given_start_that_the_paths_do_not_lead_back_to():
    data = simulated.constant_stress(np.random.default_rng(0), "wiener", units=12)
    fitted = adtopt.fit(
        data.assign(value=data["value"] + 6), **CUSTOM | {"failure_level": 60}, start=0, time_power=1
    )
    assert "Leave out --start" in said(fitted)


def test_noise_that_stands_in_for_batches_is_held_against_the_scatter():
    rng = np.random.default_rng(0)
    data = simulated.custom(rng, "destructive")
    batch = data.groupby(["stress", "time"]).ngroup()
    fitted = adtopt.fit(data.assign(value=data["value"] + 3 * rng.normal(size=18)[batch]), **CUSTOM)
    assert "The fitted noise does not match the data" in said(fitted)


@pytest.mark.parametrize("model", ["custom", None])
def test_fractions_beside_a_failure_level_in_percent(model):
    data = pd.read_csv(FAULTS / "pilot.csv")
    fitted = adtopt.fit(data.assign(Drift=data["Drift"] / 100), **CUSTOM | {"model": model})
    assert "of the way to failure" in said(fitted)


def lasers(seed):
    """A few units are far faster than the rest, and the increments are skewed."""
    rng = np.random.default_rng(seed)
    rates = np.where(np.arange(15) < 3, 0.8, 0.42)[:, None]
    steps = rng.wald(rates, 4 * rates, (15, 16))
    data = simulated.frame(80, 250 * np.arange(1, 17), steps).drop(columns="stress")
    return pd.concat([data[data["time"] == 250].assign(time=0, value=0.0), data])


@pytest.mark.parametrize("seed", range(3))
def test_identical_units_do_not_win_where_units_differ(seed):
    fitted = adtopt.fit(lasers(seed), model="custom", failure_level=10)
    best, lowest = fitted.models[0], min(fitted.models, key=lambda model: model["aic"])
    assert "rate_cv" in best["degradation"] and "rate_cv" not in lowest["degradation"]
    assert best["life"]["estimate"] < lowest["life"]["estimate"] and "plainly differ" in said(fitted)


def test_a_model_that_is_forced_on_them_is_held_against_their_failures():
    data = lasers(0)
    fitted = adtopt.fit(data, model="custom", failure_level=10, process="inverse-gaussian")
    assert "Leave out --process" in said(fitted) and "So its life is probably too long" in said(fitted)
    plain = adtopt.fit(data, **SCALE, stress=80, failure_level=10)
    assert "contradicts the failures" in said(plain) and "differences between units" in said(plain)


@needs_data
def test_the_real_lasers():
    fitted = adtopt.fit(DATA / "raw/GaAsLaser.txt", **CUSTOM | {"use": 80, "failure_level": 10}, stress=80)
    assert fitted.models[0]["life"]["estimate"] == pytest.approx(3820, abs=5)


@pytest.mark.parametrize("process", ["wiener", "gamma", "inverse-gaussian"])
def test_the_share_past_the_level_is_scipys(process):
    mean, variance = np.exp(-1.5) * 40**0.8, 0.3 * np.exp(-1.5) ** 2 * 40**0.8
    law = {
        "wiener": stats.norm(mean, variance**0.5),
        "gamma": stats.gamma(mean**2 / variance, scale=variance / mean),
        "inverse-gaussian": stats.invgauss(variance / mean**2, scale=mean**3 / variance),
    }[process]
    paths = LAWS[process](np.array([10, 0.8, 0, 0, 0, 0.3, 0, 0, -2, 1]), np.arange(0), 1.0, 5.0, -1)
    assert paths.share_past(np.array([0.5]), np.array([40.0])) == pytest.approx([law.sf(5)])


@pytest.mark.parametrize("kind", subset(simulated.KINDS, slice(1, 2)))
def test_sound_pilots_are_seldom_doubted(kind):
    fits = [
        adtopt.fit(simulated.custom(np.random.default_rng(seed), kind), **CUSTOM) for seed in seeds(10, 200)
    ]
    words = ("contradicts", "does not match", "plainly differ", "burn-in")
    assert np.mean([any(word in said(fitted) for word in words) for fitted in fits]) <= 0.03


# The plain fit.


@pytest.mark.parametrize("time_power", [None, "estimate"])
@pytest.mark.parametrize("seed", range(3))
def test_the_plain_fit_finds_reading_error_on_paths_that_bend(seed, time_power):
    fitted = adtopt.fit(
        simulated.custom(np.random.default_rng(seed), "noisy"), **SCALE, time_power=time_power
    )
    assert any("reading error" in warning and "--model custom" in warning for warning in fitted.warnings)
    assert fitted.verdict["accelerate"] is None


def test_a_wrong_time_power_that_was_given_is_doubted():
    data = simulated.constant_stress(np.random.default_rng(0), units=8)
    assert "do not follow the time power of 0.5" in said(adtopt.fit(data, **SCALE, time_power=0.5))


@pytest.mark.parametrize(
    ("model", "draw"), [("step-stress", simulated.step_stress), ("acceptance", simulated.acceptance)]
)
def test_the_other_plain_models_say_when_units_differ(model, draw):
    data = draw(np.random.default_rng(0))
    assert not adtopt.fit(data, **SCALE, model=model).warnings
    differing = data.assign(
        value=data["value"] + data["value"].std() * (data["unit"] % 2) * data["time"] / 100
    )
    assert "differences between units" in said(adtopt.fit(differing, **SCALE, model=model))


# One level.


@pytest.mark.parametrize("flags", [["--model", "custom"], []])
def test_one_condition_needs_no_word_of_stress(flags, run):
    arguments = ("fit", FAULTS / "one-level.csv", "--failure-level", 10, "--quantile", 0.5, *flags)
    best = (found := run(*arguments, "--json").json)["models"][0]
    assert best["life"]["lower"] < 5000 < best["life"]["upper"] and best["life"] == best["life_at_test"]
    assert not found["warnings"]
    assert "Life at the tested condition" in run(*arguments, "--report", "fit.html").out


def test_a_life_at_another_level_is_not_given_as_that_at_use():
    fitted = adtopt.fit(FAULTS / "one-level.csv", **HEAT, use=40, max=100, stress=80, failure_level=10)
    assert covers(fitted, 5000, "life_at_test") and fitted.models[0]["life"]["estimate"] is None


@pytest.mark.parametrize(
    "name", ["pilot.csv", "merged-wide-deg.xlsx", "stress-in-header.csv", "hidden-condition.xlsx"]
)
def test_several_conditions_are_never_pooled_for_want_of_flags(name):
    with pytest.raises(adtopt.InputError, match="--relation|--stress|--sheet"):
        adtopt.fit(FAULTS / name, model="custom", failure_level=20)


# From the fit to its plan.


def planned(fitted, per_chamber_time):
    cost = {"per_unit": 30, "per_measurement": 2, "budget": 6000, "per_chamber_time": per_chamber_time}
    problem = adtopt.Custom(**tomllib.loads(fitted.instance()) | {"cost": cost})
    result, oracle = adtopt.solve(problem), Oracle(problem)
    assert result.status == "optimal"
    laws = [oracle.moments(oracle.values, group.stress, group.times) for group in result.plan.groups]
    means, spreads = np.hstack([[mean, np.diag(covariance) ** 0.5] for mean, covariance in laws])
    return problem, result, means, spreads


def test_a_plan_reads_only_changes_that_the_pilot_saw():
    fitted = adtopt.fit(FAULTS / "plan-below-zero.csv", **HEAT, use=25, max=90, failure_level=80)
    problem, result, means, _ = planned(fitted, 5)
    assert means.min() > 50 and not result.warnings  # the pilot's least reading is 50.065
    unbounded = adtopt.solve(problem.replace({"test.max_change": None}))
    assert (
        "reads where the mean is -8" in unbounded.warnings[0] and "test.max_change" in unbounded.warnings[0]
    )


@pytest.mark.slow
def test_a_plan_reads_nothing_finer_than_the_pilots_resolution():
    fitted = adtopt.fit(
        FAULTS / "no-reading-error.csv", **HEAT, use=25, max=90, failure_level=2.5, destructive=True
    )
    problem, result, means, spreads = planned(fitted, 2)
    assert (problem.degradation.start - means).min() > 0.1 and spreads.min() >= 0.01 / 12**0.5

    # The promise holds for readings that are rounded to two decimals.
    rng, oracle, estimates = (
        np.random.default_rng(0),
        Oracle(problem.replace({"degradation.error_sd": 1e-9})),
        [],
    )
    for _ in range(30):
        rows = [
            (*group.stress, *group.times, round(value, 2))
            for group in result.plan.groups
            for (value,) in oracle.draw(group.stress, group.times, rng, group.units)
        ]
        again = adtopt.fit(
            pd.DataFrame(rows, columns=["temp", "time", "value"]), **HEAT, use=25, max=90, failure_level=2.5
        )
        estimates.append(np.log(again.models[0]["life"]["estimate"] / result.estimate))
    assert np.sqrt(np.mean(np.square(estimates))) < 1.5 * result.relative_error

    exact = {"test.min_change": None, "degradation.error_sd": None, "degradation.known": []}
    assert "no reading error" in " ".join(adtopt.solve(problem.replace(exact)).warnings)


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_a_pilot_that_is_read_sooner_when_hot_goes_on_to_a_plan(seed):
    rng = np.random.default_rng(seed)
    parts = [
        simulated.constant_stress(
            rng, ["gamma", "wiener"][seed % 2], levels=[level], times=np.arange(1, 6) * step
        )
        for level, step in ((60, 500), (80, 170), (100, 11))
    ]
    data = pd.concat([part.assign(unit=part["unit"] + 10 * k) for k, part in enumerate(parts)]).round(2)
    problem, result, _, _ = planned(
        adtopt.fit(data, **CUSTOM | {"failure_level": 300}, robust=seed % 4 == 3), 0.1
    )
    assert problem.test.max_change < 1.15 * data["value"].max() and not problem.violations(result.plan)
