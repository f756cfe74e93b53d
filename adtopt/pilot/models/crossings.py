"""Fit Wu's censored lognormal model to the times at which units crossed thresholds."""

import math
from typing import Any

import numpy as np

from adtopt.core.document import Chart, Series
from adtopt.errors import InputError
from adtopt.pilot.data.cells import rows
from adtopt.pilot.data.columns import Columns, require
from adtopt.pilot.data.observed_paths import standardised
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.sheets import Sheet
from adtopt.pilot.data.units import one_unit, stress_levels, times_of
from adtopt.pilot.models.fit_result import Fit, estimates, information_criteria
from adtopt.theory import censoring

_FAILED = dict.fromkeys(("failed", "failure", "fail", "crossed", "observed"), True)
_FAILED |= dict.fromkeys(("censored", "suspended", "survived", "running"), False)
_YES = dict.fromkeys(("1", "1.0", "true", "yes", "y"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n"), False
)


def fit(sheet: Sheet, options: Options, notes: list[str]) -> Fit:
    columns, scale = Columns(sheet, options), options.scale
    notes += [*sheet.remarks, *columns.about_hidden()]
    if titles := sum(any(row) for row in sheet.above):
        notes.append(f"{titles} row(s) above the header hold no readings.")
    used = {role: columns.needed(role) for role in ("stress", "value", "time")}
    status, unit = columns.optional("status"), columns.optional("unit")
    description = columns.describe({"unit": unit, **used, "status": status})
    notes.append(description.replace("value from", "threshold from"))
    labels = [k for k in (unit, used["stress"], used["value"]) if k is not None]
    sheet = sheet.filled_down([k for k in labels if sheet.is_merged(k)])
    levels, thresholds, times = cells = sheet.quantities(list(used.values()), options.decimal)
    for column, quantity in zip(used.values(), cells, strict=True):
        require(~np.isnan(quantity.values), sheet, column)
    one_unit(thresholds, notes)
    stress = stress_levels(levels, sheet.names[used["stress"]], options.unit, notes)
    threshold = thresholds.values
    time, _ = times_of(times, sheet.names[used["time"]], notes)
    where = sheet.cells.index.to_numpy()
    if (time <= 0).any():
        raise InputError(f"{rows(where[time <= 0])}: a crossing time must be above zero; correct it")
    marks = [unit, used["stress"], used["value"]]
    if unit is not None and (twice := sheet.cells.duplicated(marks, keep=False).to_numpy()).any():
        raise InputError(f"{rows(where[twice])}: a unit has two times for one threshold; keep one")
    if np.ptp(stress) == 0 or np.ptp(threshold) == 0:
        raise InputError("needs two stresses and two thresholds, to estimate the effect of each; add rows")
    failed, logs = _failed(sheet, status, notes), np.log(time)
    x = 1 - standardised(stress, where, scale, notes)
    falling = np.linalg.lstsq(np.column_stack([x**0, x, threshold]), logs)[0][2] < 0
    tightest, loosest = np.sort([threshold.min(), threshold.max()])[:: -1 if falling else 1].tolist()
    failure = loosest if options.threshold is None else options.threshold
    if (failure - tightest) * (loosest - tightest) <= 0:
        raise InputError(
            f"--threshold is {failure:g}, but failure must lie beyond the tightest threshold, {tightest:g}; "
            "correct it"
        )
    notes.append(
        f"The characteristic {'falls' if falling else 'rises'}: "
        f"the tightest threshold is {tightest:g}, and failure is at {failure:g} (--threshold)."
    )
    f = np.column_stack([x**0, x, (threshold - tightest) / (failure - tightest)])
    line = np.linalg.lstsq(f, logs)[0]
    start = np.append(line, np.std(logs - f @ line) + 1e-6)
    theta, covariance, height = (part[0] for part in censoring.fit(f, logs[None], failed[None], start))
    if not np.isfinite(theta).all():
        raise InputError(
            "has too few failures: the fit needs them at two stresses and two thresholds; "
            "run the pilot longer"
        )
    keys = ("intercept", "stress_slope", "threshold_slope", "sigma")
    model = {"process": "lognormal"} | estimates(keys, theta, covariance)
    model |= information_criteria(height - logs[failed].sum(), 4)
    tables: dict[str, Any] = {
        "stress": scale.model_dump(exclude_none=True),
        "life": {key: model[key] for key in keys},
        "thresholds": {"failure": failure, "tightest": tightest, "count": 2},
        "test": {
            "levels": 2,
            "units": max(2, len(time) // len(np.unique(threshold))),
            "log_censoring_time": float(logs.max()),
        },
    }
    pays = bool(theta[1] > 0 and theta[:3].sum() > logs.max())
    text = (
        f"{'Yes' if pays else 'No'}. The median life at use is {math.exp(min(theta[:3].sum(), 700)):.4g}, "
        f"against a pilot of {time.max():g}."
    )
    doubt = [
        "A unit's times to different thresholds are treated as independent, so the standard errors "
        "are too small."
    ]
    chart = _chart(stress, threshold, logs, failed, f @ theta[:3], scale.label)
    instance = tables if theta[1] >= 0 else "life grows with stress"
    return Fit("critical-value", [model], instance, {"accelerate": pays, "verdict": text}, doubt, [chart])


def _failed(sheet: Sheet, status: int | None, notes: list[str]) -> np.ndarray:
    if status is None:
        notes.append(
            "No column says which times are censored (--status-column), so all are taken as crossings."
        )
        return np.ones(len(sheet.cells), dtype=bool)
    inverted = "censor" in sheet.names[status].lower()
    meanings = _FAILED | {word: yes != inverted for word, yes in _YES.items()}
    failed = sheet.text(status).str.lower().map(meanings)
    if failed.isna().any():
        unread = rows(sheet.cells.index[failed.isna()])
        raise InputError(f'{unread}: {sheet.label(status)} is not understood; write "failed" or "censored"')
    notes.append(
        f"{len(failed) - failed.sum():,} of {len(failed):,} times are censored; "
        f"a 1 in {sheet.label(status)} means {'censored' if inverted else 'failed'}."
    )
    return failed.to_numpy(dtype=bool)


def _chart(
    stress: np.ndarray,
    threshold: np.ndarray,
    logs: np.ndarray,
    failed: np.ndarray,
    mean: np.ndarray,
    label: str,
) -> Chart:
    marks = []
    for colour, value in enumerate(np.unique(threshold)[:9].tolist()):
        shown = np.flatnonzero(threshold == value)
        shown = shown[np.argsort(stress[shown])][:: 1 + len(shown) // 400]
        marks.append(Series("line", stress[shown], mean[shown], f"Threshold {value:g}", colour=colour))
        crossed, censored = shown[failed[shown]], shown[~failed[shown]]
        marks.append(Series("points", stress[crossed], logs[crossed], colour=colour))
        marks.append(Series("ticks", stress[censored], logs[censored], colour=colour))
    caption = "A tick marks a censored time."
    return Chart("pilot_paths", "Crossing times and the fitted median", label, "ln time", marks, caption)
