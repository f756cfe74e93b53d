"""From readings to ranked custom models, with what to doubt about the best."""

from typing import Any

import numpy as np

from adtopt.document import show, with_unit
from adtopt.errors import InputError
from adtopt.pilot.custom.charts import charts
from adtopt.pilot.custom.estimates import Failure, entry, is_at_use
from adtopt.pilot.custom.misfit import Misfit
from adtopt.pilot.custom.pilot import Pilot
from adtopt.pilot.custom.proposal import tables_for
from adtopt.pilot.custom.result import CustomFit
from adtopt.pilot.custom.search import Fitted, fit_all, obstacle_to_rising
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.paths import wrong_side
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.models.constant import NEAR_TIE
from adtopt.problems.custom.degradation import as_measured
from adtopt.theory.paths import ACCELERATIONS, POWER, START
from adtopt.theory.samples import LEAST_POWER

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
        if options.process not in (None, "wiener"):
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
        failure = Failure(
            _failure_level(pilot, fits[0], options, notes), options.quantile or DEFAULT_QUANTILE
        )
        models, misfit, names = (
            [entry(pilot, own, failure) for own in fits],
            Misfit(pilot, fits[0]),
            _names(pilot),
        )
        return CustomFit(
            "custom",
            models,
            tables_for(pilot, fits, failure, options),
            warnings=misfit.warnings(names)
            + _doubts(pilot, fits[0], failure)
            + _about_lives(models, failure, pilot),
            pictures=charts(misfit, names, failure.level),
            lack_of_fit=misfit.tests,
            time_unit=readings.time_unit,
            stress_names=readings.stress_names or [scale.label for scale in pilot.scales],
        )


def _names(pilot: Pilot) -> list[str]:
    """One for each condition."""
    return [
        ", ".join(
            str(with_unit(show(level), unit.unit)) for level, unit in zip(levels, pilot.scales, strict=True)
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


def _doubts(pilot: Pilot, best: Fitted, failure: Failure) -> list[str]:
    theta = best.paths.theta
    doubts = {
        "There is no life without a failure level; give --failure-level.": failure.level is None,
        "One stress level cannot show the acceleration, so log_drift is the rate at that level, and there "
        "is no "
        "life at use. Add units at a second level.": not is_at_use(pilot),
        "Degradation slows as a stress rises. Check --use, --max and the columns.": (
            theta[ACCELERATIONS] < 0
        ).any(),
        "The time power ends at its floor: the paths level off, in a way that the model cannot follow. Do "
        "not "
        "trust the life; try another --transform, or fit only the early readings.": theta[POWER]
        <= LEAST_POWER,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _about_lives(models: list[dict[str, Any]], failure: Failure, pilot: Pilot) -> list[str]:
    life = models[0]["life"]
    if life["estimate"] is None:
        no_such = (
            f"The best model has no {failure.quantile:g} quantile of life: too many units have failed at "
            "time 0, or never fail. Check --failure-level, or give a --quantile nearer 0.5."
        )
        return [no_such] * (failure.level is not None and is_at_use(pilot))
    rivals = [own["life"]["estimate"] for own in models if own["aic"] <= models[0]["aic"] + NEAR_TIE]
    if not (outside := [own for own in rivals if own and not life["lower"] <= own <= life["upper"]]):
        return []
    return [
        f"A model within {NEAR_TIE} of the best AIC gives a life of {outside[0]:.3g}, outside the interval, "
        "which takes the best model as true. More readings would tell them apart."
    ]
