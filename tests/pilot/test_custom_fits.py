"""The custom fit, against SciPy's densities, simulated truths and the reference fits of real data."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import adtopt
from tests import simulated
from tests.custom.oracle import Oracle
from tests.random_instances import seeds, subset
from tests.simulated import FAILURE_LEVEL, KINDS, SCALE

OPTIONS = SCALE | {"model": "custom", "failure_level": FAILURE_LEVEL}
PRICES = {"per_unit": 30, "per_measurement": 2, "per_chamber_time": 0.05, "budget": 5000}
NOISY = simulated.custom(np.random.default_rng(0), "noisy")
BENT = "hyperbolic", "exponential", "two-phase"


def priced(fitted):
    return adtopt.Custom(**tomllib.loads(fitted.instance()) | {"cost": PRICES})


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (NOISY.drop(index=[3, 20, 21]), {}),
        (NOISY.assign(value=np.exp(-NOISY["value"] / 10)), {"transform": "log", "failure_level": 0.1}),
        (
            NOISY.assign(value=(NOISY["value"] + 2) ** 2),
            {"transform": "sqrt", "failure_level": 500, "time_power": 0.7},
        ),
        (simulated.constant_stress(np.random.default_rng(0)), {"process": "gamma"}),
        (simulated.constant_stress(np.random.default_rng(0)), {"process": "inverse-gaussian"}),
        *(
            (simulated.custom(np.random.default_rng(1), "noisy", shape=shape), {"shape": shape})
            for shape in BENT
        ),
    ],
    ids=["missing readings", "log and falling", "sqrt", "gamma", "inverse Gaussian", *BENT],
)
def test_the_best_model_is_at_the_top_of_scipys_likelihood(data, options):
    fitted = adtopt.fit(data, **OPTIONS | options)
    best, problem = fitted.models[0], priced(fitted)
    oracle, measured = Oracle(problem), data["value"]
    values, slopes = {
        "log": lambda: (np.log(measured), 1 / measured),
        "sqrt": lambda: (np.sqrt(measured), 0.5 / np.sqrt(measured)),
        "none": lambda: (measured, 1.0),
    }[options.get("transform", "none")]()
    groups = {}
    for _, unit in data.assign(value=values).groupby("unit"):
        groups.setdefault((unit["stress"].iloc[0], tuple(unit["time"])), []).append(unit["value"].to_numpy())
    errors = np.array([best["standard_errors"][name.rstrip("0")] for name in oracle.names])

    def height(moves):
        moved = oracle.values | {
            n: oracle.values[n] + x for n, x in zip(oracle.names, moves * errors, strict=True)
        }
        return sum(
            oracle.log_density(moved, [at], times, np.array(y)).sum() for (at, times), y in groups.items()
        )

    top = height(0 * errors)
    assert best["log_likelihood"] == pytest.approx(top + np.sum(np.log(slopes)), abs=1e-6)
    assert -optimize.minimize(lambda moves: -height(moves), 0 * errors, method="L-BFGS-B").fun < top + 1e-3
    assert best["aic"] == pytest.approx(2 * len(errors) - 2 * best["log_likelihood"])

    # The plan estimates all that the fit did, and would promise the pilot its own precision.
    assert set(problem.degradation.estimated_keys) == set(best["standard_errors"])
    own = [{"stress": [at], "units": len(y), "times": times} for (at, times), y in groups.items()]
    assert best["life"]["log_standard_error"] == pytest.approx(oracle.loss(own) ** 0.5, rel=1e-4)
    assert best["life"]["estimate"] == pytest.approx(oracle.life(oracle.values))


@pytest.mark.parametrize("kind", subset(KINDS, slice(1, 2)))
def test_the_interval_covers_the_truth(kind):
    """Of 20 sound intervals, fewer than 16 cover about once in 400 tries."""
    truth, covered = simulated.custom_life(kind), []
    for seed in seeds(20, 200):
        life = adtopt.fit(simulated.custom(np.random.default_rng(seed), kind), **OPTIONS).models[0]["life"]
        covered.append(life["lower"] < truth < life["upper"])
    assert np.mean(covered) >= (0.8 if len(covered) == 20 else 0.88)


def test_a_large_pilot_shows_its_true_terms_and_its_activation_energy():
    fitted = adtopt.fit(simulated.custom(np.random.default_rng(1), "noisy", units=400), **OPTIONS)
    best, aics = fitted.models[0], [model["aic"] for model in fitted.models]
    assert aics == sorted(aics) and best["degradation"]["volatility_index"] == 0.5 and not fitted.warnings
    for key, truth in KINDS["noisy"].items():
        assert abs(best["degradation"][key] - truth) < 3 * best["standard_errors"][key]
    (effect,), truth = best["stress_effects"], 2 * 8.617e-5 / (1 / 313.15 - 1 / 373.15)
    assert abs(effect["estimate"] - truth) < 3 * effect["standard_error"] < 0.1 * truth
    assert abs(effect["for_life"] - truth / 0.7) < 3 * effect["for_life_standard_error"]


def test_no_model_keeps_a_variance_of_zero():
    fitted = adtopt.fit(simulated.custom(np.random.default_rng(2), "smooth"), **OPTIONS)
    assert all(model["degradation"].get(key, 1) > 0 for model in fitted.models for key in KINDS["noisy"])
    assert len({round(model["aic"], 6) for model in fitted.models}) == len(fitted.models)


SMOOTH = simulated.custom(np.random.default_rng(3), "smooth")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (SMOOTH["value"] - (SMOOTH["value"] - 8).clip(0) * 0.9, "level off, most of all at 100 degC"),
        (SMOOTH["value"] + 2e-10 * SMOOTH["time"] ** 4, "Lack of fit in time"),
        (1 + (SMOOTH["value"] - 1) * np.where(SMOOTH["stress"] == 80, 1.8, 1), "Lack of fit in stress"),
    ],
)
def test_lack_of_fit_is_said_plainly(values, words):
    assert words in " ".join(adtopt.fit(SMOOTH.assign(value=values), **OPTIONS, shape="power").warnings)


def test_the_report_has_paths_residuals_and_an_arrhenius_plot(tmp_path):
    fitted = adtopt.fit(NOISY, **OPTIONS)
    assert [chart.title for chart in fitted.charts()][1:] == ["Residuals", "Arrhenius plot"]
    adtopt.write_report(fitted, tmp_path / "fit.html")
    assert "activation energy" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert len(fitted.to_frame()) == len(fitted.models)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (NOISY, {"failure_level": -5}, "the paths rise from"),
        (NOISY, {"threshold": 5}, "leave out one"),
        (NOISY.assign(value=NOISY["value"] - 5), {"transform": "log"}, "needs readings above zero"),
        (NOISY, {"process": "gamma"}, "gamma process is ruled out"),
        (NOISY, {"relation": ["arrhenius", "linear"]}, "--use has 1 value for 2 stresses"),
        (NOISY, {"model": "constant-stress", "transform": "log"}, "--transform needs --model custom"),
        (NOISY[:4], {}, "too few readings"),
        (NOISY.assign(value=3.0), {}, "no model fits"),
        (
            NOISY.assign(RH=NOISY["stress"] / 2),
            {
                "relation": ["linear"] * 2,
                "use": [40, 20],
                "max": [100, 50],
                "stress_column": ["stress", "RH"],
            },
            "cannot be told apart",
        ),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.fit(data, **OPTIONS | options)


def test_without_a_failure_level_there_is_no_life_and_the_instance_asks_for_one():
    fitted = adtopt.fit(NOISY, **SCALE, model="custom")
    assert fitted.models[0]["life"]["estimate"] is None and "# failure_level =" in fitted.instance()


HEAT = "--model custom --relation arrhenius --unit degC"
REFERENCES = {
    "carbon_film_resistor.csv": (f"{HEAT} --use 50 --max 173 --failure-level 5", 13.669, 3.557e6, 0.391),
    "raw/AdhesiveBondB.csv": (
        f"{HEAT} --use 25 --max 70 --failure-level 40 --quantile 0.01 --transform log --time-power 0.5",
        -288.843,
        127_193,
        0.489,
    ),
    "raw/AdhesiveBondC.txt": (
        f"{HEAT} --use 25 --max 70 --stress-column celsius --stress-column RH --relation linear --unit %RH "
        "--use 20 --max 80 --failure-level 4 --transform log --time-power 0.5",
        -597.827,  # −4.518 on the log scale
        9236,
        0.647,
    ),
    "raw/Luminosity.txt": (f"{HEAT} --use 25 --max 105 --failure-level 0.7", 5411.919, 6884, 0.143),
}


@pytest.mark.skipif(
    not os.environ.get("ADTOPT_DATA"), reason="set ADTOPT_DATA to the folder of real measurements"
)
@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_fit_comes_out_and_goes_on_to_a_proved_plan(name, run):
    flags, height, life, error = REFERENCES[name]
    path = Path(os.environ["ADTOPT_DATA"]) / name
    models = run("fit", path, *flags.split(), "--shape=power", "--instance=test.toml", "--json").json[
        "models"
    ]
    same = min(models, key=lambda model: abs(model["log_likelihood"] - height))
    assert same["log_likelihood"] == pytest.approx(height, abs=2e-3)
    assert [same["life"]["estimate"], same["life"]["log_standard_error"]] == pytest.approx(
        [life, error], rel=0.01
    )
    prices = [f"--set=cost.{key}={value}" for key, value in PRICES.items()]
    assert run("solve", "test.toml", *prices, "--json").json["status"] == "optimal"


# With the shape left to the fit: the flags, the shape, its log-likelihood, and its life.
BENT_REFERENCES = {
    "formulation-k.csv": (f"{HEAT} --use 25 --max 60 --failure-level 62", "hyperbolic", -253.82, 3903),
    "raw/Luminosity.txt": (f"{HEAT} --use 25 --max 105 --failure-level 0.7", "hyperbolic", 5478.40, 7412),
    "device-b.csv": (f"{HEAT} --use 80 --max 237 --failure-level -0.5", "exponential", 1501.88, 150_600),
    "raw/AdhesiveBondB.csv": (f"{HEAT} --use 25 --max 70 --failure-level 40", "hyperbolic", -288.66, 212_900),
    "alloy-a.csv": ("--model custom --failure-level 1.6", "two-phase", 729.48, 0.0979),
    "seal-strength.csv": (
        f"{HEAT} --use 100 --max 350 --failure-level 18 --transform log --quantile 0.5",
        "power",
        -418.8,
        30_900,
    ),
}


@pytest.mark.skipif(
    not os.environ.get("ADTOPT_DATA"), reason="set ADTOPT_DATA to the folder of real measurements"
)
@pytest.mark.parametrize("name", BENT_REFERENCES)
def test_a_reference_fit_finds_its_shape_and_goes_on_to_a_proved_plan(name, run):
    flags, shape, height, life = BENT_REFERENCES[name]
    command = ["fit", Path(os.environ["ADTOPT_DATA"]) / name, *flags.split(), "--json"]
    has_levels = "--use" in flags
    found = run(*command, *["--instance=test.toml"] * has_levels).json
    same = min(found["models"], key=lambda model: abs(model["log_likelihood"] - height))
    assert same["degradation"]["shape"] == found["models"][0]["degradation"]["shape"] == shape
    assert same["log_likelihood"] == pytest.approx(height, abs=0.06)
    assert same["life"]["estimate"] == pytest.approx(life, rel=0.01)
    assert found["life_across_models"]["lower"] < life < found["life_across_models"]["upper"]
    if has_levels:
        prices = [f"--set=cost.{key}={value}" for key, value in PRICES.items()]
        assert run("solve", "test.toml", *prices, "--json").json["status"] == "optimal"
