"""Tell how a sheet is laid out: one reading a row, a column for each unit, or a row for each unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.cells import rows
from adtopt.pilot.data.columns import Columns
from adtopt.pilot.data.long import read_long
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.data.sheets import Sheet
from adtopt.pilot.data.wide import read_wide


def readings_of(sheet: Sheet, options: Options, notes: list[str]) -> Readings:
    notes += sheet.remarks
    if titles := sum(any(row) for row in sheet.above):
        notes.append(f"{titles} row(s) above the header hold no readings.")
    if options.layout == "rows" or (options.layout is None and _has_times_across(sheet, options)):
        readings = _in_rows(sheet, options, notes)
    else:
        columns = Columns(sheet, options)
        notes += columns.about_hidden()
        labels = [*sheet.shown[:1], *columns.found["unit"][:1], *columns.found["time"][:1]]
        columns.sheet = _without_summary_rows(sheet, labels, notes)
        readings = (read_wide if _is_wide(columns, options) else read_long)(columns, options, notes)
    return replace(readings, doubts=sheet.doubts + readings.doubts)


def _is_wide(columns: Columns, options: Options) -> bool:
    """Whether it has a column for each unit."""
    if options.layout is not None:
        return options.layout == "wide"
    sheet, units = columns.sheet, columns.found["unit"]
    first_stress = {
        k: headers.first_stress_in(sheet.names[k], options.unit, options.max) for k in columns.found["stress"]
    }
    with_stress = [k for k, stress in first_stress.items() if stress is not None]
    readings = len(columns.found["value"]) + len(columns.unknown) + len(with_stress)
    if len(units) == 1 or max(len(units), readings) < 2 or options.value_column:
        return False
    # With a reading a row, each time comes once for every unit.
    return bool(sheet.text(columns.needed("time")).replace("", np.nan).dropna().duplicated().mean() < 0.4)


def _without_summary_rows(sheet: Sheet, labelled_by: list[int], notes: list[str]) -> Sheet:
    is_summary, labels = np.zeros(len(sheet.cells), dtype=bool), []
    for column in (k for k in dict.fromkeys(labelled_by) if sheet.cells[k].dtype.kind == "O"):
        texts = (cell for cell in sheet.cells[column].unique() if isinstance(cell, str))
        found = list(filter(headers.is_summary, texts))
        if found:
            is_summary |= sheet.cells[column].isin(found).to_numpy()
            labels += found
    if not labels:
        return sheet
    if is_summary.all():
        raise InputError(f'has only summaries, such as "{labels[0]}"; give the readings of the single units')
    notes.append(f"Left out {rows(sheet.cells.index[is_summary])} as a summary ({', '.join(labels[:4])}).")
    return replace(sheet, cells=sheet.cells[~is_summary])


# A row for each unit.


def _has_times_across(sheet: Sheet, options: Options) -> bool:
    """Whether the headers are times. Numbers may also name units, but then a column holds the time."""
    others = [name for name in sheet.names if not headers.time_in(name)]
    has_time = options.time_column or any(headers.role_of(name) == "time" for name in others)
    return len(sheet.names) - len(others) >= 2 and bool(others) and not has_time


def _in_rows(sheet: Sheet, options: Options, notes: list[str]) -> Readings:
    """The table is turned into one with a reading a row."""
    times = {k: found for k, name in enumerate(sheet.names) if (found := headers.time_in(name))}
    if not times or len({unit for _, unit in times.values()} - {""}) > 1:
        raise InputError('with a row for each unit, the headers must be times in one unit, such as "1000 h"')
    kept = [k for k in range(len(sheet.names)) if k not in times and not headers.is_summary(sheet.names[k])]
    if hidden := sorted(sheet.hidden.intersection(times)):
        notes.append(f"Hidden columns are not read: {', '.join(sheet.names[k] for k in hidden)}.")
    if not (times := {k: time for k, time in times.items() if k not in hidden}):
        raise InputError("has its readings only in hidden columns; show them")
    if not kept:
        raise InputError("has a row for each unit, but no column of ids; add one")
    sheet = _without_summary_rows(sheet, kept[:1], notes)
    labels = sheet.cells[kept]
    parts = [labels.assign(time=time, value=sheet.cells[k].astype(object)) for k, (time, _) in times.items()]
    time_name = f"Time {max(unit for _, unit in times.values())}".strip()
    names = [*(sheet.names[k] for k in kept), time_name, "Reading"]
    stacked = pd.concat(parts).set_axis(range(len(names)), axis=1)
    still_hidden = frozenset(place for place, k in enumerate(kept) if k in sheet.hidden)
    long = replace(sheet, names=names, cells=stacked, hidden=still_hidden)
    notes.append(f"Read a row for each of {len(sheet.cells)} units, with {len(times)} times in the headers.")
    numbers = {"time_column": str(len(names) - 1), "value_column": str(len(names))}
    columns = Columns(long, options.model_copy(update=numbers))
    if not columns.found["unit"] and 0 in columns.unknown:
        columns.found["unit"] = [columns.unknown.pop(0)]
    columns.needed("unit")
    notes += columns.about_hidden()
    return read_long(columns, options, notes)
