"""The readings of a sheet that has a column for each unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.cells import Quantity, quantities
from adtopt.pilot.data.columns import Columns, require
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.data.sheets import Sheet
from adtopt.pilot.data.stresses import refuse_bare_stresses, second_stress, set_twins_aside, stresses_in
from adtopt.pilot.data.units import Timed, name_with_unit, one_unit, stress_levels


def read_wide(columns: Columns, options: Options, notes: list[str]) -> Readings:
    """A unit's stress may stand in a column of its own, in a row labelled as stress, or in its header."""
    sheet, time = columns.sheet, columns.needed("time")
    in_header = [headers.first_stress_in(name, options.unit, options.max) for name in sheet.names]
    columns.found["stress"] = [k for k in columns.found["stress"] if in_header[k] is None]
    twins = set_twins_aside(columns, options, notes)
    stresses = columns.stresses()
    units = _columns_of_units(sheet, [k for k in sheet.shown if k not in (time, *stresses, *twins)], notes)

    is_labelled = sheet.text(time).map(headers.role_of) == "stress"
    stress_rows = [*sheet.cells[is_labelled].to_numpy().tolist()]
    stress_rows += [row for row in sheet.above if headers.role_of(row[time]) == "stress"]
    sheet = replace(sheet, cells=sheet.cells[~is_labelled])
    sheet = sheet.filled_down([k for k in stresses if sheet.is_merged(k)])
    timed = Timed(sheet, time, [*units, *stresses], options, notes)
    times, doubts = timed.times, list[str]()

    if stresses:
        levels, source = [], f"stress from {' and '.join(map(sheet.label, stresses))}"
        for column, quantity, unit in zip(stresses, timed.others[len(units) :], options.units, strict=False):
            require(~np.isnan(quantity.values) | (times == 0), sheet, column)
            levels.append(np.tile(stress_levels(quantity, sheet.names[column], unit, notes), len(units)))
    else:
        if stress_rows:
            by_unit = _from_stress_rows(stress_rows, time, units, options, notes, doubts)
            source = "stress from its own row"
        else:
            by_unit = _from_headers(sheet, units, options, doubts)
            source = "stress from the headers" if by_unit else "no stresses"
        levels = [np.repeat(of_unit, len(times)) for of_unit in by_unit]
    notes.append(
        f"Read a column for each of {len(units)} units, with time from {sheet.label(time)} and {source}."
    )
    measured = Quantity.joined("the units' columns", timed.others[: len(units)])
    return Readings(
        row=measured.rows,
        unit=np.repeat(np.arange(len(units)), len(times)),
        names=[sheet.names[k] or str(k + 1) for k in units],
        time=np.tile(times, len(units)),
        value=measured.values,
        stresses=np.reshape(levels, (len(levels), len(measured.values))).T,
        value_name=name_with_unit("Reading", one_unit(measured, notes)),
        time_unit=timed.unit,
        is_dated=timed.is_dated,
        doubts=doubts,
    )


def _columns_of_units(sheet: Sheet, columns: list[int], notes: list[str]) -> list[int]:
    if summaries := [k for k in columns if headers.is_summary(sheet.names[k])]:
        notes.append(f"Left out {', '.join(map(sheet.label, summaries))} as a summary.")
    if remarks := [k for k in columns if k not in summaries and _holds_only_words(sheet, k)]:
        notes.append(f"Left out {', '.join(map(sheet.label, remarks))}, with no numbers.")
    if not (kept := [k for k in columns if k not in (*summaries, *remarks)]):
        raise InputError("has no column of readings; add one for each unit")
    return kept


def _holds_only_words(sheet: Sheet, column: int) -> bool:
    """Such as remarks. The errors of formulas, which begin with #, are not taken for those."""
    if sheet.cells[column].dtype.kind in "iuf":
        return False
    texts = set(sheet.cells[column].dropna().map(str).str.strip()) - {""}
    return bool(texts) and all(text[0].isalpha() for text in texts)


def _spread(row: list[str], units: list[int], label: int = -1) -> list[str]:
    """What a row says of each unit. A merged cell fills only the first of its columns."""
    cells = pd.Series(row, dtype=object).replace("", None)
    return cells.mask(cells.index == label).ffill().fillna("")[units].tolist()


def _from_headers(sheet: Sheet, units: list[int], options: Options, doubts: list[str]) -> list[np.ndarray]:
    """A header may go on in the rows above it, where one cell stands over several units."""
    texts = [sheet.names[k] for k in units]
    if options.stress is not None:
        return stresses_in(texts, options, doubts)
    for row in reversed(sheet.above):
        if sum(map(bool, row[units[0] :])) > 1 and all(groups := _spread(row, units)):
            texts = [f"{text}, {group}" for text, group in zip(texts, groups, strict=True)]
    if not (levels := stresses_in(texts, options, doubts)) and not sheet.has_condition:
        _refuse_stray_stresses(sheet, units, options)
        refuse_bare_stresses(texts, options)
    return levels


def _refuse_stray_stresses(sheet: Sheet, units: list[int], options: Options) -> None:
    """Several stresses stand over the units, but not over each."""
    if options.use is None or options.max is None:
        return
    cells = [row[k] for row in (sheet.names, *sheet.above) for k in units]
    found = {cell: headers.first_stress_in(cell, options.unit, options.max) for cell in cells}
    inside = {level: cell for cell, level in found.items() if level and options.use <= level <= options.max}
    if len(inside) > 1:
        first, second, *_ = inside.values()
        raise InputError(
            f'has stresses over its columns, such as "{first}" and "{second}", but not one for each unit; '
            "put each in its unit's header or over the first unit of its group, or give them with --stress"
        )


def _from_stress_rows(
    stress_rows: list[list[str]],
    label: int,
    units: list[int],
    options: Options,
    notes: list[str],
    doubts: list[str],
) -> list[np.ndarray]:
    """In the order of the rows. `label` is the column that names each."""
    levels = []
    for number, row in enumerate(stress_rows):
        cells = pd.Series(_spread(row, units, label), [f"of stresses, cell {k + 1}" for k in units], object)
        (quantity,) = quantities([cells], [f'the row "{row[label]}"'], options.decimal)
        if np.isnan(quantity.values).any():
            raise InputError("the row of stresses has none for the first unit; fill it in")
        if number < len(options.units):
            levels.append(stress_levels(quantity, row[label], options.units[number], notes))
        elif np.ptp(quantity.values) > 0:
            doubts.append(second_stress(quantity.label, quantity.values.min(), quantity.values.max()))
    return levels
