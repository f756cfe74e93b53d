"""From readings to ranked custom models, with what to doubt about the best."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adtopt.core.document import show, with_unit
from adtopt.errors import InputError
from adtopt.pilot.custom import noise
from adtopt.pilot.custom.charts import charts
from adtopt.pilot.custom.custom_result import CustomFit
from adtopt.pilot.custom.estimates import FailureLevel, entry, is_at_use
from adtopt.pilot.custom.forms import Fitted, fit_all, obstacle_to_rising
from adtopt.pilot.custom.prepared import Pilot
from adtopt.pilot.custom.proposal import tables_for
from adtopt.pilot.custom.ranking import Ranking
from adtopt.pilot.data.observed_paths import wrong_side
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.models.constant import NEAR_TIE
from adtopt.pilot.models.failures import failures_against, far_from_failure
from adtopt.theory.experiments.laws import LAWS
from adtopt.theory.experiments.paths import ACCELERATIONS, LEAST_POWER, POWER, START
from adtopt.theory.transforms import as_measured, transformed

DEFAULT_QUANTILE = 0.1


def fit(readings: Readings, options: Options, notes: list[str]) -> CustomFit:
    if options.failure_probability or options.failure_time:
        raise InputError(
            "the custom model makes no pre-estimate; leave out --failure-probability and --failure-time"
        )
    pilot = Pilot.of(readings, options, notes)
    kind = "destructive readings" if readings.is_destructive else f"readings of {pilot.first.sum():,} units"
    notes.append(f"{len(pilot.y):,} {kind} were used.")
    if obstacle := obstacle_to_rising(pilot):
        if options.process and LAWS[options.process].only_rises:
            raise InputError(
                f"the {options.process} process is ruled out, since {obstacle}; leave out --process"
            )
        notes += [f"Gamma and inverse Gaussian processes are ruled out, since {obstacle}."] * (
            not options.process
        )
    with np.errstate(all="ignore"):
        if not (fits := fit_all(pilot, options)):
            raise InputError(
                "no model fits: the readings show no drift or no scatter, or too few times; check the "
                "columns, or give what you know with --time-power and --start"
            )
        return _result(pilot, fits, options, notes)


def _result(pilot: Pilot, fits: list[Fitted], options: Options, notes: list[str]) -> CustomFit:
    ranking, names = Ranking.of(pilot, fits), _names(pilot)
    best, misfit = ranking.credible[0], ranking.misfit
    failure = FailureLevel(_failure_level(pilot, best, options, notes), options.quantile or DEFAULT_QUANTILE)
    models = [entry(pilot, fitted, failure) for fitted in ranking.credible]
    warnings = [
        *misfit.warnings(names),
        *ranking.warnings,
        *_about_failures(pilot, best, failure, names),
        *noise.warnings(misfit),
        *_doubts(pilot, best, failure),
        *_about_lives(models, failure),
    ]
    return CustomFit(
        "custom",
        models + [entry(pilot, fitted, failure) for fitted in ranking.set_aside],
        tables_for(pilot, ranking.credible, failure, options, notes),
        warnings=warnings,
        pictures=charts(misfit, names, failure.level),
        lack_of_fit=misfit.tests,
        time_unit=pilot.readings.time_unit,
        stress_names=pilot.readings.stress_names or [scale.label for scale in pilot.scales],
    )


def _names(pilot: Pilot) -> list[str]:
    """One for each condition. It is empty if the stress is not known."""
    return [
        ", ".join(
            str(with_unit(show(level), unit.unit)) for level, unit in zip(levels, pilot.scales, strict=False)
        )
        for levels in pilot.readings.stresses[pilot.first_of_condition].tolist()
    ]


def _failure_level(pilot: Pilot, best: Fitted, options: Options, notes: list[str]) -> float | None:
    start, level = float(as_measured(pilot.transform, best.paths.theta[START])), options.failure_level
    if options.threshold:
        level = float(f"{start + pilot.sign * abs(options.threshold):.6g}")
        notes.append(
            f"--threshold is a change from the start, so failure is a {'rise' if pilot.sign > 0 else 'fall'} "
            f"of {abs(options.threshold):g}, to {level:g}. To give the level itself, use --failure-level."
        )
    if level is not None and pilot.transform != "none" and level <= 0:
        raise InputError(
            f"failure is at {level:g}, which --transform {pilot.transform} never reaches; check "
            "--failure-level"
        )
    if level is not None and (level - start) * pilot.sign <= 0:
        raise wrong_side(level, start, pilot.sign)
    return level


def _about_failures(pilot: Pilot, best: Fitted, failure: FailureLevel, names: list[str]) -> list[str]:
    if failure.level is None:
        return []
    readings, level = pilot.readings, float(transformed(pilot.transform, np.array(failure.level)))
    rounds = readings.time if readings.is_destructive else pilot.round
    seen = pd.DataFrame({"condition": pilot.condition, "round": rounds, "time": readings.time})
    seen["is_past"] = pilot.sign * (pilot.y - level) >= 0
    counts = (readings.time > 0) & ~readings.is_replicate
    cure = "Try another --transform or --process, and check --failure-level."
    paths, start = replace(best.paths, failure_level=level), best.paths.theta[START]
    way = float((pilot.sign * (pilot.y - start)).max() / abs(level - start))
    return failures_against(paths, pilot.s[counts], seen[counts], names, cure) + far_from_failure(way)


def _doubts(pilot: Pilot, best: Fitted, failure: FailureLevel) -> list[str]:
    doubts = []
    if failure.level is None:
        doubts.append("There is no life without a failure level; give --failure-level.")
    if not is_at_use(pilot):
        doubts.append(
            "One stress level cannot show the acceleration, so log_drift and the life are those at that "
            "level, and there is no life at use. Add units at a second level or, if they had several that "
            "the file does not show, give those with --stress."
        )
    if (best.paths.theta[ACCELERATIONS] < 0).any():
        doubts.append("Degradation slows as a stress rises. Check --use, --max and the columns.")
    if best.paths.theta[POWER] <= LEAST_POWER:
        doubts.append(
            "The time power ends at its floor: the paths level off, in a way that the model cannot follow. "
            "Do not trust the life; try another --transform, or fit only the early readings."
        )
    return doubts


def _about_lives(models: list[dict[str, Any]], failure: FailureLevel) -> list[str]:
    key = "life_at_test" if "life_at_test" in models[0] else "life"
    life = models[0][key]
    if life["estimate"] is None:
        no_such = (
            f"The best model has no {failure.quantile:g} quantile of life: too many units have failed at "
            "time 0, or never fail. Check --failure-level, or give a --quantile nearer 0.5."
        )
        return [no_such] * (failure.level is not None)
    rivals = [model[key]["estimate"] for model in models if model["aic"] <= models[0]["aic"] + NEAR_TIE]
    if not (outside := [rival for rival in rivals if rival and not life["lower"] <= rival <= life["upper"]]):
        return []
    return [
        f"A model within {NEAR_TIE} of the best AIC gives a life of {outside[0]:.3g}, outside the interval, "
        "which takes the best model as true. More readings would tell them apart."
    ]
