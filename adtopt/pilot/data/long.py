"""The readings of a sheet that has one in each row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.cells import refuse_unsaved
from adtopt.pilot.data.columns import Columns, require
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.data.sheets import Sheet
from adtopt.pilot.data.stresses import loose_numbers, second_stress, set_twins_aside
from adtopt.pilot.data.units import Timed, name_with_unit, one_unit, stress_levels

_WHOLE = re.compile(r"^(\d+)[.,]0+$")  # an id such as 7.0, which is 7
_LABELS = {"standard": 0.0, "normal": 0.0, "accelerated": 1.0}


def read_long(columns: Columns, options: Options, notes: list[str]) -> Readings:
    time, unit = columns.needed("time"), columns.optional("unit")
    columns.unknown = [k for k in columns.unknown if not headers.names_replicates(columns.sheet.names[k])]
    twins = set_twins_aside(columns, options, notes)
    if not columns.found["value"] and len(columns.unknown) == 1:
        columns.found["value"] = [columns.unknown.pop()]
    value, stresses = columns.needed("value"), columns.stresses()
    if not stresses:
        _refuse_unnamed_stress(columns, options)
    named = {"stress" if number == 1 else f"stress {number}": k for number, k in enumerate(stresses, 1)}
    notes.append(columns.describe({"unit": unit, **named, "time": time, "value": value}))

    used = [k for k in (unit, time, *stresses) if k is not None]
    unused = [k for k in columns.sheet.shown if k not in (*used, value, *twins)]
    sheet = _unmerged(columns.sheet, used, unused, notes)
    labels = _acceptance_labels(sheet, stresses, options)
    timed = Timed(sheet, time, [value, *(stresses if labels is None else [])], options, notes)
    measured, *logged = timed.others
    levels = [] if labels is None else [labels]
    for column, quantity, stress_unit in zip(stresses, logged, options.units, strict=False):
        require(~np.isnan(quantity.values) | (timed.times == 0), sheet, column)
        levels.append(stress_levels(quantity, sheet.names[column], stress_unit, notes))

    numbers, names = _ids(sheet, None if options.destructive else unit)
    readings = Readings(
        row=sheet.cells.index.to_numpy(),
        unit=numbers,
        names=names,
        time=timed.times,
        value=measured.values,
        stresses=np.reshape(levels, (len(levels), len(numbers))).T,
        value_name=name_with_unit(sheet.names[value], one_unit(measured, notes)),
        stress_names=[sheet.names[k] for k in stresses],
        time_unit=timed.unit,
        is_dated=timed.is_dated,
    )
    if unit is None and not options.destructive:
        _refuse_hidden_ids(sheet, unused, readings)
    doubts = [doubt for k in unused for doubt in _about_other_stress(sheet, k, readings)]
    return replace(readings, doubts=doubts, told_apart_by=_telling_column(sheet, unused, readings))


def _refuse_unnamed_stress(columns: Columns, options: Options) -> None:
    sheet, unknown = columns.sheet, columns.unknown
    if options.has_no_scale:  # the level of a single condition does not matter
        unknown = [k for k in unknown if sheet.text(k).nunique() > 1]
    if unknown and options.stress is None and not sheet.has_condition:
        raise InputError(
            f"no column is recognised as the stress, though {sheet.label(unknown[0])} may be; "
            "name it with --stress-column, or give the one stress of all units with --stress"
        )


def _unmerged(sheet: Sheet, used: list[int], unused: list[int], notes: list[str]) -> Sheet:
    merged = [k for k in (*used, *unused) if sheet.is_merged(k)]
    if labels := [sheet.label(k) for k in merged if k in used]:
        notes.append(
            f"An empty cell of {' or '.join(labels)} takes the value above it, as if they were merged."
        )
    return sheet.filled_down(merged)


def _acceptance_labels(sheet: Sheet, stresses: list[int], options: Options) -> np.ndarray | None:
    """The two tests of an acceptance pilot may be marked by words."""
    if not stresses or options.model != "acceptance":
        return None
    labels = sheet.text(stresses[0]).str.lower().map(_LABELS)
    return labels.to_numpy(dtype=float) if labels.notna().all() else None


def _ids(sheet: Sheet, column: int | None) -> tuple[np.ndarray, list[str]]:
    """The number of each row's unit, and their names. Without a column, each row is a unit."""
    if column is None:
        return np.arange(len(sheet.cells)), [f"in row {row}" for row in sheet.cells.index]
    refuse_unsaved(sheet.cells[column], sheet.label(column))
    ids = sheet.text(column)
    require((ids != "").to_numpy(), sheet, column)
    codes, names = pd.factorize(ids)
    whole = [_WHOLE.sub(r"\1", name) if name.endswith("0") else name for name in names.tolist()]
    merged, tidy = pd.factorize(pd.Series(whole))
    return merged[codes], list(tidy)


def _refuse_hidden_ids(sheet: Sheet, unused: list[int], readings: Readings) -> None:
    """Rows with no unit are destructive readings, unless a column looks like the ids of repeated ones."""
    cure = "name it with --unit-column, or give --destructive if each row is a unit of its own"
    cells = pd.DataFrame(np.column_stack([readings.time, readings.stresses]))
    for column in unused:
        ids = pd.factorize(sheet.text(column))[0]
        repeats = cells.drop(columns=0).assign(ids=ids).duplicated().any()
        if repeats and cells.assign(ids=ids).duplicated().mean() < 0.05 and ids.max() > 0:
            raise InputError(
                f"no column is recognised as the unit, though {sheet.label(column)} may be; {cure}"
            )
    if not cells[0].duplicated().any():
        raise InputError(f"no column is recognised as the unit, and no time comes twice; {cure}")


def _about_other_stress(sheet: Sheet, column: int, readings: Readings) -> list[str]:
    """Warn of a column that is not used, and has a few levels, each of which holds for whole units."""
    cells = pd.Series(loose_numbers(sheet, column))
    is_stress, levels = headers.role_of(sheet.names[column]) == "stress", cells.nunique()
    aged = readings.time > 0
    may_be_stress = is_stress or levels <= min(10, len(readings.names) - 1)
    if cells[aged].isna().any() or levels < 2 or not may_be_stress:
        return []
    header = sheet.names[column]
    is_id = headers.last_resort("unit", {0: header}) or headers.role_of(header) == "unit"
    if not is_stress and (is_id or cells[aged].groupby(readings.unit[aged]).nunique().max() > 1):
        return []
    return [second_stress(sheet.label(column), cells.min(), cells.max())]


def _telling_column(sheet: Sheet, unused: list[int], readings: Readings) -> str:
    """The header of a column that has few values, and differs between a unit's readings at one time."""
    if not unused:
        return ""
    cells = pd.DataFrame(np.column_stack([readings.unit, readings.time, readings.stresses]))
    if not cells.duplicated().any():
        return ""
    most = int(cells.value_counts(dropna=False).max())
    for column in sorted(unused, key=lambda k: not headers.names_replicates(sheet.names[k])):
        marks, kinds = pd.factorize(sheet.text(column))
        has_few = len(kinds) <= 2 * most or headers.names_replicates(sheet.names[column])
        if has_few and not cells.assign(mark=marks).duplicated().any():
            return sheet.names[column] or str(column + 1)
    return ""
