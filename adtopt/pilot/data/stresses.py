"""Stresses that do not stand plainly in one column: in headers and titles, twice, or unnamed."""

import re

import numpy as np
import pandas as pd

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.cells import WITH_UNIT, distinct
from adtopt.pilot.data.columns import Columns
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.sheets import Sheet
from adtopt.pilot.data.units import is_twin
from adtopt.theory.stress import temperature

SEVERAL = "repeat --stress-column, --relation, --unit, --use and --max for each stress, with --model custom"
CLOSEST_LEVELS = 0.05  # of the way from use to maximum stress: numbers in headers that lie closer are ids


def second_stress(where: str, low: float, high: float) -> str:
    return (
        f"A second stress may vary: {where} runs from {low:g} to {high:g}, and is not used. Its effect would "
        f"be taken for that of the first. To fit both, {SEVERAL}."
    )


def loose_numbers(sheet: Sheet, column: int) -> np.ndarray:
    """The numbers of a column that need not hold any, without their units. Other cells give NaN."""
    codes, texts = distinct(sheet.cells[column])
    numbers = texts.str.replace(f"^{WITH_UNIT.pattern}$", r"\1", regex=True).str.replace(",", ".")
    return pd.to_numeric(numbers.str.strip(), errors="coerce").to_numpy(dtype=float)[codes]


def set_twins_aside(columns: Columns, options: Options, notes: list[str]) -> list[int]:
    """Take from the candidates each column that only repeats the temperature, and return those."""
    sheet, found = columns.sheet, columns.found["stress"]
    others = [k for k in (*found, *columns.unknown) if k not in columns.named]
    if not found or not temperature(options.unit) or not set(others) - {found[0]}:
        return []

    def is_in_the_unit(column: int) -> bool:
        stated = headers.temperature_unit_in(sheet.names[column]) or ""
        return temperature(stated) == temperature(options.unit)

    first = found[0] if found[0] in columns.named else max(found, key=is_in_the_unit)
    levels = loose_numbers(sheet, first)
    is_given = ~np.isnan(levels)
    compared = [k for k in others if k != first and is_given.any()]
    twins = [k for k in compared if is_twin(levels[is_given], loose_numbers(sheet, k)[is_given])]
    notes += [f"The temperature stands again in {sheet.label(k)}." for k in twins]
    columns.found["stress"] = [k for k in found if k not in twins]
    columns.unknown = [k for k in columns.unknown if k not in twins]
    return twins


def stresses_in(texts: list[str], options: Options, doubts: list[str]) -> list[np.ndarray]:
    """Each stress in each of some headers, or in the titles of sheets. None, unless all give the first."""
    found = [[headers.first_stress_in(text, options.unit, options.max) for text in texts]]
    if None in found[0]:
        return []
    others = headers.other_quantities(texts, options.units)
    for stress in options.further:
        words = stress.unit, stress.stress_column or ""
        by_word = ([headers.stress_in(text, word) for text in texts] for word in words)
        by_one_word = next((levels for levels in by_word if None not in levels), None)
        if by_one_word is None and len(others) != 1:
            raise InputError(f'"{texts[0]}" does not give each stress with its unit; check each --unit')
        found.append(by_one_word or [*next(iter(others.values()))])
        others = {unit: levels for unit, levels in others.items() if levels != found[-1]}
    doubts += [
        second_stress(f'"{unit}" in the headers', min(values), max(values)) for unit, values in others.items()
    ]
    return [np.array(levels, dtype=float) for levels in found]


def refuse_bare_stresses(texts: list[str], options: Options) -> None:
    """Headers such as AA_60 and AA_80 may hold stresses. Taken as ids, they would pool the conditions."""
    numbers = [[float(digits) for digits in re.findall(r"\d+(?:\.\d+)?", text)] for text in texts]
    count = min(map(len, numbers))
    candidates = [[found[place] for found in numbers] for place in range(-count, count)]
    bare = next((levels for levels in candidates if _may_be_stresses(np.unique(levels), options)), None)
    temperatures = [headers.stress_in(text, "degC") for text in texts]
    if options.has_no_scale and None not in temperatures and len(set(temperatures)) > 1:
        raise InputError("its headers give several temperatures; add --relation, --unit, --use and --max")
    if bare:
        raise InputError(
            f'headers such as "{texts[0]}" may hold the stresses, but give no unit; if so, write that too, '
            f"or give --stress {','.join(f'{level:g}' for level in bare)}. If all units are at one stress, "
            "give that with --stress"
        )


def _may_be_stresses(levels: np.ndarray, options: Options) -> bool:
    """Of distinct, rising numbers."""
    if len(levels) < 2 or (np.diff(levels) == 1).any():
        return False
    if options.use is None or options.max is None:
        return bool((levels % 5 == 0).all())
    is_in_range = options.use <= levels[0] and levels[-1] <= options.max
    return bool(is_in_range and np.diff(levels).min() >= CLOSEST_LEVELS * (options.max - options.use))
