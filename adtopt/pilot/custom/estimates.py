"""What is reported of one fitted model: its table, its errors, the life, and the effect of each stress."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from adtopt.pilot.custom.forms import Fitted
from adtopt.pilot.custom.prepared import Pilot
from adtopt.problems.custom.degradation import KEYS, NOISE
from adtopt.theory.experiments.paths import (
    ACCELERATIONS,
    LOG_RATE,
    POWER,
    RATE_VARIANCE,
    START,
    START_VARIANCE,
    VARIANCES,
)
from adtopt.theory.stress import temperature
from adtopt.theory.transforms import transformed

BOLTZMANN = 8.617333262e-5  # eV per kelvin


@dataclass(frozen=True)
class FailureLevel:
    """Which life is wanted. Without a level there is none."""

    level: float | None  # as measured
    quantile: float


def entry(pilot: Pilot, fitted: Fitted, failure: FailureLevel) -> dict[str, Any]:
    table, errors = table_of(pilot, fitted, failure)
    life = _life(pilot, fitted, failure)
    at_one_level = {"life_at_test": life} if pilot.has_one_level else {}
    return {
        "degradation": table,
        "standard_errors": errors,
        "log_likelihood": fitted.log_likelihood,
        "aic": fitted.aic,
        "life": life if is_at_use(pilot) else dict.fromkeys(life) | {"quantile": failure.quantile},
        **at_one_level,
        "stress_effects": [] if pilot.has_one_level else _stress_effects(pilot, fitted),
    }


def is_at_use(pilot: Pilot) -> bool:
    """Whether the fitted rate is that at use. With no word of use, the tested condition stands for it."""
    return not pilot.has_one_level or bool(np.abs(pilot.s[pilot.first_of_condition]).max(initial=0) < 1e-9)


def table_of(pilot: Pilot, fitted: Fitted, failure: FailureLevel) -> tuple[dict[str, Any], dict[str, Any]]:
    """The [degradation] table of an instance, and the standard errors of what was estimated."""
    paths, form = fitted.paths, fitted.form
    values, errors = paths.theta.copy(), np.zeros(len(paths.theta))
    errors[paths.estimated] = np.sqrt(np.diag(fitted.covariance))
    values[VARIANCES] = np.sqrt(values[VARIANCES])
    errors[list(form.terms)] /= 2 * values[list(form.terms)]

    keys = KEYS | ({} if pilot.scales and is_at_use(pilot) else {LOG_RATE: "log_drift"})
    shown = [START, LOG_RATE, POWER, *form.terms]
    table = {"process": form.process, "transform": pilot.transform, "failure_level": failure.level}
    table |= {keys[place]: float(values[place]) for place in shown}
    found: dict[str, Any] = {keys[place]: float(errors[place]) for place in shown if place in paths.estimated}
    if not pilot.has_one_level:
        for target, source in ((table, values), (found, errors)):
            slopes = source[ACCELERATIONS].tolist()
            target["acceleration"] = slopes if len(slopes) > 1 else slopes[0]
    if NOISE[2] in table:
        table["volatility_index"] = form.index
    return table | {"known": [keys[place] for place in (START, POWER) if place not in paths.estimated]}, found


def degrees_of_freedom(pilot: Pilot, fitted: Fitted) -> int:
    """Where units differ, they count, and not their readings."""
    has_unit_effects = {START_VARIANCE, RATE_VARIANCE} & set(fitted.form.terms)
    of_the_mean = len(fitted.paths.estimated) - len(fitted.form.terms)
    if has_unit_effects and not pilot.readings.is_destructive:
        return max(1, int(pilot.first.sum()) - 1 - pilot.s.shape[1] * (not pilot.has_one_level))
    return max(1, len(pilot.y) - of_the_mean)


def _life(pilot: Pilot, fitted: Fitted, failure: FailureLevel) -> dict[str, float | None]:
    """With Student's 95 % interval for its logarithm. With one level, it is the life at that level."""
    life: dict[str, float | None] = dict.fromkeys(("estimate", "lower", "upper", "log_standard_error"))
    if failure.level is not None:
        level = float(transformed(pilot.transform, np.array(failure.level)))
        value, gradient = replace(fitted.paths, failure_level=level).log_life(failure.quantile)
        error = math.sqrt(abs(gradient @ fitted.covariance @ gradient))
        reach = special.stdtrit(degrees_of_freedom(pilot, fitted), 0.975) * error
        if abs(value) + reach < 700:
            with_interval = np.exp(value + reach * np.array([0, -1, 1])).tolist()
            life = dict(zip(life, [*with_interval, error], strict=True))
    return life | {"quantile": failure.quantile}


def _stress_effects(pilot: Pilot, fitted: Fitted) -> list[dict[str, Any]]:
    """In physical terms. The life moves 1 / p times as fast as the rate, so it has an effect of its own."""
    paths, effects = fitted.paths, []
    for place, stress in enumerate(pilot.scales, ACCELERATIONS.start):
        if stress.relation == "arrhenius":
            offset, factor = temperature(stress.unit) or (0.0, 1.0)
            span = (1 / (stress.use + offset) - 1 / (stress.max + offset)) / factor / BOLTZMANN
            name, unit = "activation_energy", "eV"
        elif stress.relation == "power":
            span, name, unit = math.log(stress.max / stress.use), "exponent", ""
        else:
            span, name, unit = stress.max - stress.use, "slope", f"per {stress.unit or 'unit of stress'}"
        value, power = paths.theta[place] / span, paths.theta[POWER]
        of_rate = (paths.estimated == place) / span
        of_life = of_rate / power - (paths.estimated == POWER) * value / power**2
        errors = [math.sqrt(gradient @ fitted.covariance @ gradient) for gradient in (of_rate, of_life)]
        effect = {"quantity": name, "unit": unit, "estimate": value, "standard_error": errors[0]}
        effects.append(effect | {"for_life": value / power, "for_life_standard_error": errors[1]})
    return effects
