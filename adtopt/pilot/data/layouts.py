"""The readings of a sheet: one a row, a column for each unit, or a row for each unit."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.columns import Columns, require
from adtopt.pilot.data.dates import hours_in, serial_hours
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.readings import Readings
from adtopt.pilot.data.sheets import Sheet, rows
from adtopt.theory.stress import convert, temperature

SEVERAL = "repeat --stress-column, --relation, --unit, --use and --max for each stress, with --model custom"
_LABELS = {"standard": 0.0, "normal": 0.0, "accelerated": 1.0}


def readings_of(sheet: Sheet, options: Options, notes: list[str]) -> Readings:
    if titles := sum(any(row) for row in sheet.above):
        notes.append(f"{titles} row(s) above the header hold no readings.")
    if options.layout == "rows" or (options.layout is None and _has_times_across(sheet, options)):
        return _in_rows(sheet, options, notes)
    columns = Columns(sheet, options)
    columns.sheet = _without_summary_rows(
        sheet, [0, *columns.found["unit"][:1], *columns.found["time"][:1]], notes
    )
    return (_wide if _is_wide(columns, options) else _long)(columns, options, notes)


def _is_wide(columns: Columns, options: Options) -> bool:
    """Whether it has a column for each unit."""
    if options.layout is not None:
        return options.layout == "wide"
    sheet, units = columns.sheet, columns.found["unit"]
    with_stress = [
        k
        for k in columns.found["stress"]
        if headers.first_stress_in(sheet.names[k], options.unit, options.max) is not None
    ]
    readings = len(columns.found["value"]) + len(columns.unknown) + len(with_stress)
    if len(units) == 1 or max(len(units), readings) < 2 or options.value_column:
        return False
    # With a reading a row, each time comes once for every unit.
    return bool(sheet.text(columns.needed("time")).replace("", np.nan).dropna().duplicated().mean() < 0.4)


def _without_summary_rows(sheet: Sheet, labelled_by: list[int], notes: list[str]) -> Sheet:
    is_summary, labels = np.zeros(len(sheet.cells), dtype=bool), []
    for column in (k for k in dict.fromkeys(labelled_by) if sheet.cells[k].dtype.kind == "O"):
        found = [
            cell
            for cell in sheet.cells[column].unique()
            if isinstance(cell, str) and headers.is_summary(cell)
        ]
        if found:
            is_summary |= sheet.cells[column].isin(found).to_numpy()
            labels += found
    if not labels:
        return sheet
    if is_summary.all():
        raise InputError(f'has only summaries, such as "{labels[0]}"; give the readings of the single units')
    notes.append(f"Left out {rows(sheet.cells.index[is_summary])} as a summary ({', '.join(labels[:4])}).")
    return replace(sheet, cells=sheet.cells[~is_summary])


def _times_and_numbers(
    sheet: Sheet, time: int, others: list[int], options: Options
) -> tuple[np.ndarray, list[np.ndarray], str, bool]:
    """The times, the other columns, the unit of time, and whether the times are dates."""
    if found := hours_in(sheet, time, options.date_order):
        (times, is_dated), numbers, unit = found, sheet.numbers(others, options.decimal), "h"
    else:
        times, *numbers = sheet.numbers([time, *others], options.decimal)
        unit, is_dated = headers.time_unit_in(sheet.names[time]), False
        if not unit and headers.names_dates(sheet.names[time]):
            times, unit, is_dated = serial_hours(times, sheet.label(time)), "h", True
    require(~np.isnan(times), sheet, time)
    if not is_dated and (times < 0).any():
        raise InputError(
            f"{rows(sheet.cells.index[times < 0])}: the time is negative; measure it from the start of the "
            "test"
        )
    return times, numbers, unit, is_dated


def _in_its_unit(levels: np.ndarray, header: str, unit: str, notes: list[str]) -> np.ndarray:
    """A temperature in the unit of --unit, if its header names another."""
    stated = headers.temperature_unit_in(header)
    if not (stated and temperature(unit)) or temperature(stated) == temperature(unit):
        return levels
    notes.append(f'"{header}" is converted to {unit}.')
    return np.round(np.asarray(convert(levels, stated, unit)), 9)  # type: ignore[arg-type]


def _stress_table(columns: list[np.ndarray], count: int) -> np.ndarray:
    return np.column_stack(columns) if columns else np.empty((count, 0))


# One reading a row.


def _long(columns: Columns, options: Options, notes: list[str]) -> Readings:
    sheet, time, unit = columns.sheet, columns.needed("time"), columns.optional("unit")
    if not columns.found["value"] and len(columns.unknown) == 1:
        columns.found["value"] = [columns.unknown.pop()]
    value, stresses = columns.needed("value"), columns.stresses()
    if not stresses and columns.unknown and options.stress is None and not sheet.has_condition:
        raise InputError(
            f"no column is recognised as the stress, though {sheet.label(columns.unknown[0])} may be; "
            "name it with --stress-column, or give the one stress of all units with --stress"
        )
    named = {"stress" if number == 1 else f"stress {number}": k for number, k in enumerate(stresses, 1)}
    notes.append(columns.describe({"unit": unit, **named, "time": time, "value": value}))

    labels = (
        sheet.text(stresses[0]).str.lower().map(_LABELS)
        if stresses and options.model == "acceptance"
        else None
    )
    is_labelled = labels is not None and labels.notna().all()
    times, (values, *levels), time_unit, is_dated = _times_and_numbers(
        sheet, time, [value, *([] if is_labelled else stresses)], options
    )
    for number, column in enumerate([] if is_labelled else stresses):
        require(~np.isnan(levels[number]) | (times == 0), sheet, column)
        levels[number] = _in_its_unit(levels[number], sheet.names[column], options.units[number], notes)
    if labels is not None and is_labelled:
        levels = [labels.to_numpy(dtype=float)]

    numbers, names = _ids(sheet, None if options.destructive else unit)
    readings = Readings(
        sheet.cells.index.to_numpy(), numbers, names, times, values, _stress_table(levels, len(times)),
        sheet.names[value], [sheet.names[k] for k in stresses], time_unit, is_dated,
    )  # fmt: skip
    unused = [k for k in range(len(sheet.names)) if k not in (unit, time, value, *stresses)]
    if unit is None and not options.destructive:
        _refuse_hidden_ids(columns, unused, readings)
    return replace(
        readings, doubts=[doubt for k in unused for doubt in _about_other_stress(sheet, k, readings)]
    )


def _ids(sheet: Sheet, column: int | None) -> tuple[np.ndarray, list[str]]:
    """The number of each row's unit, and their names. Without a column, each row is a unit."""
    if column is None:
        return np.arange(len(sheet.cells)), [f"in row {row}" for row in sheet.cells.index]
    ids = sheet.text(column)
    require((ids != "").to_numpy(), sheet, column)
    codes, names = pd.factorize(ids)
    merged, tidy = pd.factorize(pd.Series([re.sub(r"^(\d+)[.,]0+$", r"\1", name) for name in names.tolist()]))
    return merged[codes], list(tidy)


def _refuse_hidden_ids(columns: Columns, unused: list[int], readings: Readings) -> None:
    """Rows with no unit are destructive readings, unless a column looks like the ids of repeated ones."""
    sheet, cure = (
        columns.sheet,
        "name it with --unit-column, or give --destructive if each row is a unit of its own",
    )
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
    cells = pd.to_numeric(sheet.text(column).str.replace(",", ".").str.rstrip("% "), errors="coerce")
    is_stress, levels = headers.role_of(sheet.names[column]) == "stress", cells.nunique()
    aged = readings.time > 0
    if (
        cells[aged].isna().any()
        or levels < 2
        or not (is_stress or levels <= min(10, len(readings.names) - 1))
    ):
        return []
    is_id = (
        headers.last_resort("unit", {0: sheet.names[column]})
        or headers.role_of(sheet.names[column]) == "unit"
    )
    if not is_stress and (is_id or cells[aged].groupby(readings.unit[aged]).nunique().max() > 1):
        return []
    return [_second_stress(sheet.label(column), cells.min(), cells.max())]


def _second_stress(where: str, low: float, high: float) -> str:
    return (
        f"A second stress may vary: {where} runs from {low:g} to {high:g}, and is not used. Its effect would "
        f"be taken for that of the first. To fit both, {SEVERAL}."
    )


# A column for each unit.


def _wide(columns: Columns, options: Options, notes: list[str]) -> Readings:
    """A unit's stress may stand in a column of its own, in a row labelled as stress, or in its header."""
    sheet, time = columns.sheet, columns.needed("time")
    in_header = [headers.first_stress_in(name, options.unit, options.max) for name in sheet.names]
    columns.found["stress"] = [k for k in columns.found["stress"] if in_header[k] is None]
    stresses = columns.stresses() if columns.found["stress"] else []
    others = [k for k in range(len(sheet.names)) if k not in (time, *stresses)]
    units = _without_summary_columns(sheet, others, notes)

    is_labelled = sheet.text(time).map(headers.role_of) == "stress"
    stress_rows = [*sheet.cells[is_labelled].to_numpy().tolist()]
    stress_rows += [row for row in sheet.above if headers.role_of(row[time]) == "stress"]
    sheet = replace(sheet, cells=sheet.cells[~is_labelled])
    times, values, time_unit, is_dated = _times_and_numbers(sheet, time, [*units, *stresses], options)

    names, doubts = [sheet.names[k] or str(k + 1) for k in units], list[str]()
    if stresses:
        levels, source = [], f"stress from {' and '.join(map(sheet.label, stresses))}"
        for column, own, unit in zip(stresses, values[len(units) :], options.units, strict=False):
            require(~np.isnan(own) | (times == 0), sheet, column)
            levels.append(np.tile(_in_its_unit(own, sheet.names[column], unit, notes), len(units)))
    else:
        if stress_rows:
            by_unit, source = (
                _from_stress_rows(stress_rows, time, units, options, notes, doubts),
                "stress from its own row",
            )
        else:
            by_unit = stresses_in(names, options, doubts)
            source = "stress from the headers" if by_unit else "no stresses"
        levels = [np.repeat(own, len(times)) for own in by_unit]
    notes.append(
        f"Read a column for each of {len(units)} units, with time from {sheet.label(time)} and {source}."
    )
    return Readings(
        row=np.tile(sheet.cells.index.to_numpy(), len(units)),
        unit=np.repeat(np.arange(len(units)), len(times)),
        names=names,
        time=np.tile(times, len(units)),
        value=np.concatenate(values[: len(units)]),
        stresses=_stress_table(levels, len(units) * len(times)),
        time_unit=time_unit,
        is_dated=is_dated,
        doubts=doubts,
    )


def _without_summary_columns(sheet: Sheet, columns: list[int], notes: list[str]) -> list[int]:
    if summaries := [k for k in columns if headers.is_summary(sheet.names[k])]:
        notes.append(f"Left out {', '.join(map(sheet.label, summaries))} as a summary.")
    if not (kept := [k for k in columns if k not in summaries]):
        raise InputError("has no column of readings; add one for each unit")
    return kept


def _from_stress_rows(
    stress_rows: list[list[str]],
    label: int,
    units: list[int],
    options: Options,
    notes: list[str],
    doubts: list[str],
) -> list[np.ndarray]:
    """In the order of the rows. A merged cell fills only the first of its columns."""
    levels = []
    for number, row in enumerate(stress_rows):
        cells = pd.DataFrame(
            {0: [row[k] for k in units]}, [f"of stresses, cell {k + 1}" for k in units], dtype=object
        )
        own = pd.Series(Sheet(["stress"], cells, []).numbers([0], options.decimal)[0]).ffill().to_numpy()
        if np.isnan(own).any():
            raise InputError("the row of stresses has none for the first unit; fill it in")
        if number < len(options.units):
            levels.append(_in_its_unit(own, row[label], options.units[number], notes))
        elif np.ptp(own) > 0:
            doubts.append(_second_stress(f'the row "{row[label]}"', own.min(), own.max()))
    return levels


def stresses_in(texts: list[str], options: Options, doubts: list[str]) -> list[np.ndarray]:
    """Each stress in each of some headers, or in the titles of sheets. None, unless all give the first."""
    found = [[headers.first_stress_in(text, options.unit, options.max) for text in texts]]
    if None in found[0]:
        return []
    others = headers.other_quantities(texts, options.units)
    for stress in options.further:
        by_word = (
            [headers.stress_in(text, word) for text in texts]
            for word in (stress.unit, stress.stress_column or "")
        )
        own = next((levels for levels in by_word if None not in levels), None)
        if own is None and len(others) != 1:
            raise InputError(f'"{texts[0]}" does not give each stress with its unit; check each --unit')
        found.append(own or [*next(iter(others.values()))])
        others = {unit: levels for unit, levels in others.items() if levels != found[-1]}
    doubts += [_second_stress(f'"{unit}" in the headers', min(own), max(own)) for unit, own in others.items()]
    return [np.array(own, dtype=float) for own in found]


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
    if not kept:
        raise InputError("has a row for each unit, but no column of ids; add one")
    sheet = _without_summary_rows(sheet, kept[:1], notes)
    parts = [
        sheet.cells[kept].assign(time=time, value=sheet.cells[k].astype(object))
        for k, (time, _) in times.items()
    ]
    names = [
        *(sheet.names[k] for k in kept),
        f"Time {max(unit for _, unit in times.values())}".strip(),
        "Reading",
    ]
    long = replace(sheet, names=names, cells=pd.concat(parts).set_axis(range(len(names)), axis=1))
    notes.append(f"Read a row for each of {len(sheet.cells)} units, with {len(times)} times in the headers.")
    columns = Columns(
        long, options.model_copy(update={"time_column": str(len(names) - 1), "value_column": str(len(names))})
    )
    if not columns.found["unit"] and 0 in columns.unknown:
        columns.found["unit"] = [columns.unknown.pop(0)]
    columns.needed("unit")
    return _long(columns, options, notes)
