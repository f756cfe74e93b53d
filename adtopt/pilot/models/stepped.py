"""Fit a Wiener process to step-stress paths (Hu, Lee and Tang 2015, equations 9 to 11)."""

from typing import Any

import numpy as np

from adtopt.core.document import Series
from adtopt.errors import InputError
from adtopt.pilot.data.observed_paths import ObservedPaths, standardised
from adtopt.pilot.data.options import Options
from adtopt.pilot.models.dependence import among_like_units, left_out
from adtopt.pilot.models.fit_result import Fit, estimates, information_criteria, paths_chart
from adtopt.theory import steps


def fit(paths: ObservedPaths, options: Options, notes: list[str]) -> Fit:
    if options.estimate_power or options.time_power not in (None, 1):
        raise InputError(
            "stress changes within a unit, and the step-stress model is linear in clock time; "
            "leave out --time-power"
        )
    if options.process not in (None, "wiener") or options.index not in (None, 0):
        raise InputError(
            "stress changes within a unit, and the step-stress model is Wiener with index 0; "
            "leave out --process and --index"
        )
    paths, scale = paths.rising(notes), options.scale
    x = _mean_stress(paths, options, notes)
    interval = paths.end - paths.start
    change = paths.after - paths.before
    if np.ptp(x) < 1e-9:
        raise InputError(
            "has one stress level, so the step-stress slope cannot be estimated; fit it as constant-stress"
        )
    notes.append("The stress in a row is taken to hold since the unit's previous row.")
    drift, slope, variance = map(float, steps.fit(x, interval, np.ones(len(x)), change, 0.0))
    if variance <= 1e-20 * np.mean(change**2 / interval):
        raise InputError(
            "the readings have no scatter, so the variance cannot be estimated; check the column of values"
        )
    jacobian = np.diag([1, 1, 2 * np.sqrt(variance)])
    covariance = jacobian @ np.linalg.inv(steps.information(x, interval, len(x), variance)) @ jacobian
    found = estimates(("drift_at_use", "drift_slope", "variance"), (drift, slope, variance), covariance)
    height = -np.sum(np.log(2 * np.pi * variance * interval) + 1) / 2
    model = {"process": "wiener"} | found | information_criteria(height, 3)
    levels, units = np.unique(paths.stress.clip(scale.use, scale.max)), int(paths.first.sum())
    tables: dict[str, Any] | str = {
        "stress": scale.model_dump()
        | {"levels": levels if 1 < len(levels) <= 50 else np.linspace(scale.use, scale.max, 5)},
        "degradation": {key: model[key] for key in ("process", *found["standard_errors"])}
        | {"threshold": options.threshold and abs(options.threshold)},
        "test": {
            "units": units,
            "inspections": max(2, round(len(x) / units)),
            "interval": float(np.median(interval)),
        },
        "goal": {"criterion": "mean-life"},
    }
    means = (drift + slope * x) * interval
    found_there = among_like_units(paths, change, means, np.sqrt(variance * interval))
    warnings = left_out(found_there, "With each unit at one stress, --model custom would fit them.")
    if drift <= 0:
        tables = "the fitted drift at use is not positive, so life at use is not finite"
        warnings.append(f"{tables.capitalize()}. Check --relation.")
    text = (
        "No. With a drift linear in stress and a constant variance, readings at use stress say the "
        "most about life."
    )
    longest = paths.unit == np.bincount(paths.unit).argmax()
    mean = np.append(0, np.cumsum(((drift + slope * x) * interval)[longest]))
    line = Series(
        "line", np.append(paths.start[longest][0], paths.end[longest]), mean, "Fitted mean", colour=1
    )
    chart = paths_chart(paths, paths.after - paths.origin, [line], f"Change in {paths.value_name}")
    verdict = {"accelerate": False, "break_even_acceleration": None, "verdict": text}
    return Fit("step-stress", [model], tables, verdict, warnings, [chart])


def _mean_stress(paths: ObservedPaths, options: Options, notes: list[str]) -> np.ndarray:
    """The mean standardised stress over each increment, which is exact for one that spans a
    change of stress.
    """
    readings = paths.readings[paths.readings.time > 0]
    first = np.diff(readings.unit, prepend=-1) != 0
    spans = readings.time - np.where(first, 0, np.roll(readings.time, 1))
    dose = np.cumsum(standardised(readings.stress, readings.row, options.scale, notes) * spans)
    keys = readings.unit + 1j * readings.time  # complex numbers sort by unit, and then by time

    def dose_by(time: np.ndarray) -> np.ndarray:
        return np.append(0, dose)[np.searchsorted(keys, paths.unit + 1j * time, side="right")]

    return (dose_by(paths.end) - dose_by(paths.start)) / (paths.end - paths.start)
