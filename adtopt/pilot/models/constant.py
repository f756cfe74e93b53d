"""Fit Wiener, gamma and inverse Gaussian processes to constant-stress paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from adtopt.document import Chart, Series, percent
from adtopt.errors import InputError
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.paths import Paths, standardised
from adtopt.pilot.models.dependence import among_like_units, left_out
from adtopt.pilot.models.failures import failures_against, far_from_failure
from adtopt.pilot.models.result import COSTS, Fit, estimates, information_criteria, paths_chart
from adtopt.theory import likelihood
from adtopt.theory.lifetime import Target
from adtopt.theory.paths import Paths as ModelOfPaths
from adtopt.theory.precision import Precision
from adtopt.theory.process import POWERS, Model, Process, pre_estimate

INDICES = (0.0, 0.5, 1.0, 1.5)
NEAR_TIE = 2  # in AIC
OTHER_POWERS = (0.7, 0.9, 1.1, 1.3)  # over the assumed one
DECISIVE_GAIN = 4  # in log-likelihood, for one of those
USUAL_INDEX = {"wiener": 0.0, "gamma": 0.5, "inverse-gaussian": 0.5}  # at one stress, the data cannot tell
_AT_ONE_LEVEL = "For the life at that level, use --model custom."


class Increments:
    """Increments grouped by stress and by their two times, which is all that any time power needs."""

    def __init__(self, paths: Paths, s: np.ndarray) -> None:
        self.x = x = paths.after - paths.before
        group = paths.group
        member = np.zeros(group.max() + 1, dtype=int)
        member[group] = np.arange(len(group))
        self.s, self.start, self.end, self.count = (
            s[member],
            paths.start[member],
            paths.end[member],
            np.bincount(group),
        )
        self.mean = np.bincount(group, x) / self.count
        self.group, mean = group, self.mean[group]
        self.scatter = {"wiener": np.bincount(group, (x - mean) ** 2)}
        if (x > 0).all():
            self.scatter |= {
                "gamma": np.bincount(group, np.log(mean / x)),
                "inverse-gaussian": np.bincount(group, 1 / x - 1 / mean),
            }
        self.log_sum = np.log(x).sum() if (x > 0).all() else 0.0
        self.one_level = np.ptp(s) == 0

    def groups(self, process: Process, power: float) -> likelihood.Groups:
        interval = self.end**power - self.start**power
        return likelihood.Groups(
            self.s * (not self.one_level),
            interval,
            self.count,
            self.mean,
            self.scatter[process],
            self.log_sum,
        )


@dataclass(frozen=True)
class Candidate:
    """At one level, the log rate is that of the level, and there is no acceleration."""

    process: Process
    model: Model
    power: float
    covariance: np.ndarray  # of (δ1, δ2, ln a), and of the power if it was estimated
    height: float


def _at_power(data: Increments, process: Process, index: float, power: float) -> Candidate:
    groups, free = data.groups(process, power), [0, 2] if data.one_level else [0, 1, 2]
    template = Model(POWERS[process], 0.0, 0.0, 0.0, index)

    def full(theta: np.ndarray) -> np.ndarray:
        return np.insert(theta, 1, 0.0, axis=-1) if data.one_level else theta

    def score(theta: np.ndarray) -> likelihood.Score:
        height, gradient, information = likelihood.score(template, groups, full(theta))
        return height, gradient[:, free], information[:, free][:, :, free]

    theta, covariance, height = likelihood.maximise(score, _moments(data, groups, index)[None, free])
    padded = np.zeros((3, 3))
    padded[np.ix_(free, free)] = covariance[0]
    return Candidate(
        process,
        likelihood.with_parameters(template, full(theta[0])),
        power,
        padded,
        float(np.nan_to_num(height[0], nan=-1e300)),
    )


def _moments(data: Increments, groups: likelihood.Groups, index: float) -> np.ndarray:
    """A start: a line through the log rates of the levels, and the spread about it."""
    levels, level = np.unique(groups.s, return_inverse=True)
    rates = np.bincount(level, groups.count * groups.mean) / np.bincount(
        level, groups.count * groups.interval
    )
    logs = np.log(np.maximum(rates, 1e-3 * np.abs(rates).max() + 1e-300))
    slope, intercept = np.polyfit(levels, logs, 1) if len(levels) > 1 else (0.0, logs[0])
    rate = np.exp(intercept + slope * groups.s)
    squares = (
        data.scatter["wiener"] + groups.count * (groups.mean - rate * groups.interval) ** 2
    ) / groups.interval
    return np.array(
        [intercept, slope, np.log((squares / rate ** (2 * index)).sum() / groups.count.sum() + 1e-300) / 2]
    )


def _with_free_power(data: Increments, process: Process, index: float) -> Candidate:
    """By the profile likelihood.

    Its curvature gives the power's variance, which spreads to the other estimates.
    """

    def at(log_power: float) -> Candidate:
        return _at_power(data, process, index, math.exp(log_power))

    grid = np.log(np.geomspace(0.05, 5, 9))
    top = int(np.clip(np.argmax([at(point).height for point in grid]), 1, 7))
    best = minimize_scalar(
        lambda point: -at(point).height,
        bounds=grid[[top - 1, top + 1]],
        method="bounded",
        options={"xatol": 1e-7},
    ).x
    below, here, above = (at(best + step) for step in (-0.005, 0, 0.005))
    bend = (2 * here.height - below.height - above.height) / (0.005 * here.power) ** 2
    ends = [
        np.array([c.model.log_rate, c.model.acceleration, c.model.log_factor, c.power])
        for c in (below, above)
    ]
    drift = (ends[1] - ends[0]) / (above.power - below.power)
    return replace(
        here,
        covariance=np.pad(here.covariance, (0, 1)) + np.outer(drift, drift) / (bend if bend > 0 else np.nan),
    )


def fit(paths: Paths, options: Options, notes: list[str], known_faults: Sequence[str] = ()) -> Fit:
    """`known_faults` names the noise that other tests have found, and that this model leaves out."""
    paths, scale, warnings = paths.rising(notes), options.scale, []
    s = standardised(paths.stress, paths.row, scale, notes)
    data, processes = Increments(paths, s), [options.process] if options.process else list(POWERS)
    if (data.x <= 0).any() and processes != ["wiener"]:
        warnings.append(
            "Gamma and inverse Gaussian processes only rise, so they are ruled out by "
            f"{paths.where(data.x <= 0)}. Wiener is fitted."
        )
        processes = ["wiener"]
    found = []
    for process in processes:
        for index in (
            (options.index,)
            if options.index is not None
            else (USUAL_INDEX[process],)
            if data.one_level
            else INDICES
        ):
            with np.errstate(all="ignore"):
                one = (
                    _with_free_power(data, process, index)
                    if options.estimate_power
                    else _at_power(data, process, index, options.time_power or 1.0)
                )
            if one.height > -1e300 and np.isfinite(one.covariance).all():
                found.append(one)
            else:
                warnings.append(
                    f"The {process} process with index {index:g} has no maximum of its likelihood here, "
                    "and is left out."
                )
    if not found:
        raise InputError(
            "no model fits: the readings show no drift or no scatter, or too few times; "
            "check the columns, or add readings"
        )
    found.sort(key=lambda candidate: -candidate.height)
    best = found[0]
    if not options.estimate_power:
        warnings += _doubt_power(data, best)
    faults = list(dict.fromkeys([*_dependence(paths, data, best), *known_faults]))
    found_there = " and ".join(faults)
    warnings += left_out(faults, "Fit them with --model custom.")
    warnings += _about_failures(paths, s * (not data.one_level), best, options)
    if options.threshold:
        warnings += far_from_failure(float((paths.after - paths.origin).max()) / abs(options.threshold))
    planned = [
        _at_use(candidate, float(s[0]), options) if data.one_level else candidate.model for candidate in found
    ]
    models = [
        _entry(candidate, model, data.one_level, options)
        for candidate, model in zip(found, planned, strict=True)
    ]
    change, model = paths.after - paths.origin, planned[0]
    if model is None:
        reason = (
            "one stress level cannot show the acceleration; "
            "add --threshold, --failure-probability and --failure-time"
        )
        warnings.append(f"{reason[0].upper()}{reason[1:]} for a pre-estimate. {_AT_ONE_LEVEL}")
        return Fit(
            "constant-stress",
            models,
            reason,
            {},
            warnings,
            [_chart(paths, s, change, best, data, scale.unit)],
        )
    if data.one_level:
        notes.append(
            "The rate at use and the acceleration are a pre-estimate: "
            "they rest on the guessed failure probability."
        )
    threshold = abs(options.threshold or change.max())
    failure = paths.failure(threshold) + " (the largest change seen; set it with --threshold)" * (
        not options.threshold
    )
    rivals = [
        _verdict(own, candidate, data, threshold, failure)
        for candidate, own in zip(found, planned, strict=True)
        if own and 2 * (best.height - candidate.height) <= NEAR_TIE
    ]
    if options.estimate_power:
        warnings.append(_about_power(best, threshold))
    return Fit(
        "constant-stress",
        models,
        _tables(models[0], options) if model.acceleration >= 0 else "degradation slows as stress rises",
        _agreed(rivals, found_there, failure),
        warnings,
        [_chart(paths, s, change, best, data, scale.unit)],
    )


def _doubt_power(data: Increments, best: Candidate) -> list[str]:
    with np.errstate(all="ignore"):
        others = [_at_power(data, best.process, best.model.index, best.power * own) for own in OTHER_POWERS]
    if not max(other.height for other in others) - best.height > DECISIVE_GAIN:
        return []
    fault = "are not straight in time, but a time power of 1 was assumed"
    if best.power != 1:
        fault = f"do not follow the time power of {best.power:g} that was given"
    return [f"The paths {fault}. Try --time-power estimate, or --model custom, whose plans estimate it too."]


def _at_use(candidate: Candidate, s: float, options: Options) -> Model | None:
    """Lim's pre-estimation, from a fit at the one stress s."""
    guess = (options.threshold, options.failure_time, options.failure_probability)
    if options.failure_time is None and options.failure_probability is None:
        return None
    if not (guess[0] and guess[1] and guess[2]) or s <= 0:
        raise InputError(
            "a pre-estimate needs --threshold, --failure-probability and --failure-time, and a pilot "
            "above use stress"
        )
    process = candidate.process
    model = pre_estimate(
        candidate.model, Target(process, abs(guess[0]), time_power=candidate.power), guess[1], guess[2]
    )
    return replace(model, acceleration=model.acceleration / s)


def _entry(candidate: Candidate, at_use: Model | None, one_level: bool, options: Options) -> dict[str, Any]:
    model, size = candidate.model, len(candidate.covariance)
    factor = math.exp(model.log_factor)
    names = [
        "log_drift" if one_level else "log_drift_at_use",
        "acceleration",
        "volatility_factor",
        "time_power",
    ]
    kept, jacobian = [k for k in range(size) if k != 1 or not one_level], np.array([1, 1, factor, 1])[:size]
    values = np.array([model.log_rate, model.acceleration, factor, candidate.power])
    entry = {
        "process": model.process,
        "volatility_index": model.index,
        "log_drift_at_use": at_use and float(at_use.log_rate),
        "acceleration": at_use and float(at_use.acceleration),
        "volatility_factor": factor,
        "time_power": candidate.power,
    }
    entry |= estimates(
        [names[k] for k in kept],
        values[kept],
        (candidate.covariance * np.outer(jacobian, jacobian))[np.ix_(kept, kept)],
    )
    return entry | information_criteria(candidate.height, len(kept))


def _verdict(
    model: Model, best: Candidate, data: Increments, threshold: float, failure: str
) -> dict[str, Any]:
    interval = float(np.median(data.groups("wiener", best.power).interval))
    with np.errstate(all="ignore"):
        needed = Precision.of(model, Target(best.process, threshold, 0.1, best.power)).break_even(interval)
    pays = needed is not None and bool(model.acceleration > needed)
    if needed is None:
        text = (
            f"No. With a volatility index of {model.index:g}, stress adds as much noise as signal, so a "
            "test at use stress is more precise."
        )
    else:
        text = (
            f"{'Yes' if pays else 'No'}. "
            f"The acceleration, {model.acceleration:.4g}, is {'above' if pays else 'below'} the break-even "
            f"value of {needed:.4g}, for the 0.1 quantile of life, the pilot's spacing, and failure at "
            f"{failure}."
        )
    return {"accelerate": pays, "break_even_acceleration": needed, "verdict": text}


def _agreed(verdicts: list[dict[str, Any]], dependence: str, failure: str) -> dict[str, Any]:
    """The best model's verdict, unless it rests on a wrong model or on a near tie."""
    if dependence:
        cause = f"The data show {dependence}, which this model would take for noise that grows with stress"
    elif len({verdict["accelerate"] for verdict in verdicts}) > 1:
        cause = f"Models within {NEAR_TIE} of the best AIC disagree, for failure at {failure}"
    else:
        return verdicts[0]
    cure = "Use --model custom" if dependence else "More data would settle it, or --index if you know that"
    return {"accelerate": None, "break_even_acceleration": None, "verdict": f"Undecided. {cause}. {cure}."}


def _dependence(paths: Paths, data: Increments, best: Candidate) -> list[str]:
    groups = data.groups("wiener", best.power)
    means = best.model.mean(groups.s, groups.interval)
    spreads = means / np.sqrt(best.model.shape(groups.s, groups.interval))
    return among_like_units(paths, data.x, means[data.group], spreads[data.group])


def _about_failures(paths: Paths, s: np.ndarray, best: Candidate, options: Options) -> list[str]:
    """Of the units that start at time 0, with failure as a change from each one's start."""
    unit = np.cumsum(paths.first) - 1
    is_timed = paths.start[paths.first][unit] == 0
    if not (options.threshold and is_timed.any()):
        return []
    model, threshold = best.model, abs(options.threshold)
    theta = [0, best.power, 0, 0, math.exp(2 * model.log_factor), 0, model.log_rate, model.acceleration]
    changes = ModelOfPaths(best.process, np.array(theta), np.arange(0), model.index, threshold, 1)
    levels, condition = np.unique(paths.stress, return_inverse=True)
    readings = pd.DataFrame(
        {
            "condition": condition,
            "round": np.arange(len(unit)) - np.flatnonzero(paths.first)[unit],
            "time": paths.end,
            "is_past": paths.after - paths.origin >= threshold,
        }
    )
    names = [f"{level:g} {options.unit}".strip() for level in levels]
    with np.errstate(all="ignore"):
        return failures_against(changes, s[is_timed, None], readings[is_timed], names, "Try --model custom.")


def _about_power(best: Candidate, threshold: float) -> str:
    """What the doubt about the power does to the life, when the other estimates move along with it."""
    life, by_rate, by_factor = best.model.life(Target(best.process, threshold, 0.1, best.power))
    gradient = np.array([by_rate, 0, by_factor, -np.log(life) / best.power])
    error = abs(gradient @ best.covariance[3]) / math.sqrt(best.covariance[3, 3])
    return (
        "A constant-stress plan takes the time power as exact. The pilot's doubt about it alone gives the "
        "life "
        f"a relative error of {percent(error)}, which no such plan's promise includes. With --model custom, "
        "the plan estimates the power too."
    )


def _tables(best: dict[str, Any], options: Options) -> dict[str, Any]:
    keys = (
        "process",
        "log_drift_at_use",
        "acceleration",
        "volatility_factor",
        "volatility_index",
        "time_power",
    )
    return {
        "stress": options.scale.model_dump(exclude_none=True),
        "degradation": {key: best[key] for key in keys}
        | {"threshold": options.threshold and abs(options.threshold)},
        "test": {"levels": 2, "time_step": 1},
        "cost": COSTS,
        "goal": {"criterion": "quantile", "quantile": 0.1},
    }


def _chart(
    paths: Paths, s: np.ndarray, change: np.ndarray, best: Candidate, data: Increments, unit: str
) -> Chart:
    means = []
    for colour, stress in enumerate(np.unique(paths.stress)[:9].tolist()):
        own = paths.stress == stress
        times = np.linspace(paths.start[own].min() ** 0.5, paths.end[own].max() ** 0.5, 60) ** 2
        mean = best.model.mean(s[own][0] * (not data.one_level), times**best.power - times[0] ** best.power)
        means.append(Series("line", times, mean, f"{stress:g} {unit}", colour=colour))
    return paths_chart(paths, change, means, f"Change in {paths.value_name}")
