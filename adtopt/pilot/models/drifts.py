"""Fit the acceptance model: a rate, a volatility and a time power at each of two stresses."""

import re
from typing import Any

import numpy as np

from adtopt.core.document import Series
from adtopt.errors import InputError
from adtopt.pilot.data.observed_paths import ObservedPaths
from adtopt.pilot.data.options import Options
from adtopt.pilot.models.dependence import among_like_units, left_out
from adtopt.pilot.models.fit_result import COSTS, Fit, estimates, information_criteria, paths_chart
from adtopt.theory import acceptance

_KEYS = ("rate", "volatility", "time_power")


def fit(paths: ObservedPaths, options: Options, notes: list[str]) -> Fit:
    if options.time_power is not None:
        raise InputError("the acceptance model estimates a time power at each stress; leave out --time-power")
    if len(levels := np.unique(paths.stress)) != 2 or paths.stepped:
        raise InputError(
            "the acceptance model needs each unit at one of two stresses, the standard and the accelerated; "
            "check the stress column"
        )
    before, after = _logarithms(paths, options, notes)
    model: dict[str, Any] = {"process": "wiener", "standard_errors": {}}
    tables: dict[str, Any] = {}
    height, means = 0.0, []
    expected, spreads = np.empty((2, len(before)))  # of each increment
    for colour, (name, level) in enumerate(zip(("standard", "accelerated"), levels, strict=True)):
        at_level = paths.stress == level
        spans, group = np.unique(paths.start[at_level] + 1j * paths.end[at_level], return_inverse=True)
        count, x = np.bincount(group), (after - before)[at_level]
        mean = np.bincount(group, x) / count
        with np.errstate(all="ignore"):
            scatter = np.bincount(group, (x - mean[group]) ** 2)
            theta, covariance, top = acceptance.fit(
                spans.real, spans.imag, count, mean[None], scatter[None], 1.0
            )
        if not np.isfinite(covariance).all():
            raise InputError(
                f"the {name} test cannot be fitted; it needs readings with scatter, at two or more times"
            )
        found = estimates([f"{name}_{key}" for key in _KEYS], theta[0], covariance[0])
        model |= found | {"standard_errors": model["standard_errors"] | found["standard_errors"]}
        tables[name], height = dict(zip(_KEYS, theta[0].tolist(), strict=True)), height + top[0]
        rate, volatility, power = theta[0]
        clock = paths.end[at_level] ** power - paths.start[at_level] ** power
        expected[at_level], spreads[at_level] = -rate * clock, volatility * np.sqrt(clock)
        times = paths.end[at_level].max() * np.linspace(0, 1, 60) ** 2
        mean_path = -theta[0, 0] * times ** theta[0, 2]
        means.append(Series("line", times, mean_path, name.capitalize(), colour=colour))
    standard = paths.stress == levels[0]
    times, end = np.unique(paths.end[standard]), float(paths.end[standard].max())
    tables["standard"] |= {"units": len(np.unique(paths.unit[standard]))}
    tables["standard"] |= (
        {"times": times}
        if len(times) <= 200
        else {"inspections": round(standard.sum() / tables["standard"]["units"]), "duration": end}
    )
    tables |= {"limits": {"lower": None, "upper": None}, "test": {"time_step": 1}, "cost": COSTS}
    slow, fast = (np.array([tables[name][key] for key in _KEYS]) for name in ("standard", "accelerated"))
    change = after - before[paths.first][np.cumsum(paths.first) - 1]
    chart = paths_chart(paths, change, means, "ln(1 + relative change)")
    models = [model | information_criteria(height, 6)]
    dependence = among_like_units(paths, after - before, expected, spreads)
    warnings = left_out(dependence, "--model custom fits them.")
    if slow[0] * fast[0] <= 0:
        warnings.insert(0, "The two drifts have opposite signs, so no time matches them.")
        return Fit("acceptance", models, "the two drifts have opposite signs", {}, warnings, [chart])
    time = float(acceptance.matching_time(slow, fast, end)[0])
    text = (
        f"{'Yes' if time < end else 'No'}. "
        f"A time of {time:.5g} at accelerated stress matches {end:g} at standard stress."
    )
    verdict = {"accelerate": time < end, "acceptance_time": time, "verdict": text}
    return Fit("acceptance", models, tables, verdict, warnings, [chart])


def _logarithms(paths: ObservedPaths, options: Options, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Paths that start from 0 hold relative changes. Others hold the characteristic itself."""
    ends = np.array([paths.before, paths.after])
    starts_far_out = np.median(np.abs(paths.origin)) > 3 * np.median(np.abs(paths.after - paths.origin))
    if starts_far_out and (paths.origin > 0).all() and not options.percent:
        notes.append(
            "The values are read as the characteristic itself, and each is taken relative to its "
            "unit's start."
        )
    else:
        percent = options.percent or bool(re.search(r"%|percent", paths.value_name.lower()))
        scale = "in percent" if percent else "as fractions (use --percent if they are not)"
        notes.append(f"The values are read as relative changes, {scale}.")
        ends = 1 + ends / (100 if percent else 1)
    if (wrong := (ends <= 0).any(axis=0)).any():
        raise InputError(
            f"the characteristic is zero or negative for {paths.where(wrong)}; "
            "check the values, or use --percent"
        )
    return np.log(ends[0]), np.log(ends[1])
