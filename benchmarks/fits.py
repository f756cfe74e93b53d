"""The custom fit on simulated pilots: its time, the coverage of its interval, and its warnings."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import adtopt
from benchmarks.measure import Figure, fresh_processes, seconds
from tests import simulated

PILOTS = range(1000, 1500)  # seeds
SELF_CHECKS = ("contradicts the failures", "noise does not match", "plainly differ", "burn-in")
OPTIONS = simulated.SCALE | {"failure_level": simulated.FAILURE_LEVEL}


def outcome(kind, seed):
    fitted = adtopt.fit(simulated.custom(np.random.default_rng(seed), kind), model="custom", **OPTIONS)
    life = fitted.models[0]["life"]
    is_doubted = any("Lack of fit" in warning for warning in fitted.warnings)
    fails_a_check = any(words in warning for words in SELF_CHECKS for warning in fitted.warnings)
    return life["lower"] < simulated.custom_life(kind) < life["upper"], is_doubted, fails_a_check


def plain_fit_names_reading_error(has_error, seed):
    """Both kinds of pilot bend in time."""
    rng = np.random.default_rng(seed)
    data = (
        simulated.custom(rng, "noisy") if has_error else simulated.constant_stress(rng, power=0.7, units=10)
    )
    return any("reading error" in warning for warning in adtopt.fit(data, **OPTIONS).warnings)


def command(path, *flags):
    options = [f"--{key.replace('_', '-')}={value}" for key, value in OPTIONS.items()]
    subprocess.run(
        [sys.executable, "-m", "adtopt", "fit", path, *options, *flags], check=True, capture_output=True
    )


def timings():
    few, many = (
        simulated.custom(np.random.default_rng(0), "noisy", units, times=24 * np.arange(1, 30))
        for units in (25, 250)
    )
    with tempfile.TemporaryDirectory() as folder:
        few.round(4).to_csv(path := Path(folder) / "pilot.csv", index=False)
        plain, custom = (seconds(partial(command, path, *flags), 3) for flags in ([], ["--model=custom"]))
    yield Figure(
        "75 units with 29 readings: the custom fit's command ÷ the plain fit's", custom / plain, at_most=5
    )
    small, large = (seconds(partial(adtopt.fit, data, model="custom", **OPTIONS), 2) for data in (few, many))
    yield Figure("The fit alone: seconds", small)
    yield Figure("750 units ÷ 75", large / small, at_most=12)


def run():
    yield from timings()
    with fresh_processes(2) as pool:
        for kind in simulated.KINDS:
            covered, doubted, checked = 100 * np.mean(
                list(pool.map(partial(outcome, kind), PILOTS, chunksize=10)), axis=0
            )
            yield Figure(
                f"{kind.capitalize()} pilots whose interval covers the life (%)",
                covered,
                at_most=98,
                at_least=90,
            )
            yield Figure("Of the same, warned of a lack of fit (%)", doubted)
            yield Figure("Warned by a check against their own data (%)", checked, at_most=2)
        found, imagined = (
            100 * np.mean(list(pool.map(partial(plain_fit_names_reading_error, has), PILOTS, chunksize=10)))
            for has in (True, False)
        )
        yield Figure("The plain fit names the reading error of noisy pilots (%)", found, at_least=90)
        yield Figure("It names one in bent gamma paths, which have none (%)", imagined, at_most=2)
