"""Bring times, stresses and readings into one unit each, by their headers and by what their cells say."""

import numpy as np

from adtopt.errors import InputError
from adtopt.pilot.data import headers
from adtopt.pilot.data.cells import Quantity, rows
from adtopt.pilot.data.columns import require
from adtopt.pilot.data.options import Options
from adtopt.pilot.data.sheets import Sheet
from adtopt.pilot.data.timestamps import hours_in, serial_hours
from adtopt.theory.stress import convert, temperature

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1, "days": 24, "weeks": 168}
_SHORT = {"s": "s", "sec": "s", "mins": "min", "d": "days", "w": "weeks", "wk": "weeks", "wks": "weeks"}
_ONE_UNIT = "give the whole column in one unit"


class Timed:
    """The times of a sheet's rows, and the numbers in some other columns, which share their decimal mark."""

    def __init__(
        self, sheet: Sheet, column: int, others: list[int], options: Options, notes: list[str]
    ) -> None:
        header = sheet.names[column]
        if found := hours_in(sheet, column, options.date_order):
            self.times, self.is_dated = found
            self.unit = "h"
            self.others = sheet.quantities(others, options.decimal)
        else:
            first, *self.others = sheet.quantities([column, *others], options.decimal)
            self.times, self.unit = times_of(first, header, notes)
            self.is_dated = not self.unit and headers.names_dates(header)
            if self.is_dated:
                self.times, self.unit = serial_hours(self.times, first.label), "h"
        require(~np.isnan(self.times), sheet, column)
        if not self.is_dated and (self.times < 0).any():
            where = rows(sheet.cells.index[self.times < 0])
            raise InputError(f"{where}: the time is negative; measure it from the start of the test")


def times_of(quantity: Quantity, header: str, notes: list[str]) -> tuple[np.ndarray, str]:
    """With their unit, which is the header's if they can be converted to that."""
    stated = headers.time_unit_in(header)
    if quantity.typed is None:
        return quantity.values, stated
    names = {
        typed: _SHORT.get(typed.lower()) or headers.time_unit_in(typed) for typed in quantity.distinct_units
    }
    names[""] = stated
    typed_units = set(quantity.units[quantity.values > 0])
    if not typed_units or not all(names[typed] in HOURS for typed in typed_units):
        spelt = np.array([names[typed] or typed for typed in quantity.units], dtype=object)
        respelt = Quantity(quantity.label, quantity.rows, quantity.values, spelt)
        return quantity.values, one_unit(respelt, notes)
    unit = stated if stated in HOURS else min((names[typed] for typed in typed_units), key=HOURS.__getitem__)
    notes.append(f"The cells of {quantity.label} have their units, and are read in {unit}.")
    factors = [HOURS.get(names[typed], 1) / HOURS[unit] for typed in quantity.units]
    return np.round(quantity.values * factors, 9), unit


def stress_levels(quantity: Quantity, header: str, unit: str, notes: list[str]) -> np.ndarray:
    """In the `unit` of the fit. Only temperatures are converted."""
    stated = headers.temperature_unit_in(header)
    if not temperature(unit):
        typed = one_unit(quantity, notes)
        if typed and unit and not headers.is_same_unit(typed, unit):
            fault = f"and --unit is {unit}; give the two in one unit"
            if not quantity.is_formatted:
                raise quantity.refusal(quantity.units == typed, fault)
            notes.append(f'{quantity.label} is shown in "{typed}", {fault} if they differ.')
        return quantity.values
    levels = quantity.values
    for typed in ["", *quantity.distinct_units]:
        is_own = quantity.units == typed
        given = (stated or unit) if typed in ("", "°", "deg") else typed
        if not temperature(given):
            raise quantity.refusal(is_own, f"which is no temperature, though --unit is {unit}; correct it")
        if temperature(given) != temperature(unit) and is_own.any():
            converted = np.asarray(convert(quantity.values, given, unit))  # type: ignore[arg-type]
            levels = np.where(is_own, converted.round(9), levels)
            notes.append(f'"{typed or header}" is converted to {unit}.')
    return levels


def one_unit(quantity: Quantity, notes: list[str]) -> str:
    """The unit that is typed into the cells, or "". A zero needs none, and a percent sign may be left out."""
    if not quantity.distinct_units:
        return ""
    unit, has_size = quantity.distinct_units[0], np.abs(quantity.values) > 0
    is_typed, is_bare = quantity.units == unit, (quantity.units == "") & has_size
    if (is_other := ~is_typed & (quantity.units != "")).any():
        raise quantity.refusal(is_other, f'though other cells are in "{unit}"; {_ONE_UNIT}')
    if is_bare.any() and not unit.startswith("%"):
        if is_bare.sum() < is_typed.sum():
            raise quantity.refusal(is_bare, f'though other cells are in "{unit}"; {_ONE_UNIT}')
        raise quantity.refusal(is_typed, "which is not a usable number; correct it, or leave the cell empty")
    if is_bare.any() and _are_fractions(quantity.values[is_bare], quantity.values[is_typed]):
        raise quantity.refusal(
            is_bare, f"which may be a fraction, though other cells are in percent; {_ONE_UNIT}"
        )
    first = quantity.values[(is_typed & has_size).argmax()]
    notes.append(
        f'The cells of {quantity.label} are read as they are shown: "{first:g} {unit}" is {first:g}.'
    )
    return unit


def _are_fractions(bare: np.ndarray, percentages: np.ndarray) -> bool:
    """Whether the bare numbers are nearer to a hundredth of the percentages than to those."""
    return bool(10 * np.median(np.abs(bare)) < np.median(np.abs(percentages)))


def name_with_unit(name: str, unit: str) -> str:
    return name if unit in name else f"{name} ({unit})"


def is_twin(levels: np.ndarray, other: np.ndarray) -> bool:
    """Whether the other column has the same temperatures: on another scale, or as a multiple of 1 / T."""
    if np.isnan(other).any() or not np.ptp(levels) > 0 or not np.ptp(other) > 0:
        return False
    for unit in ("degC", "K", "degF"):
        scales = [np.asarray(convert(levels, unit, to)) for to in ("degC", "K", "degF")]  # type: ignore[arg-type]
        if any(np.abs(scale - other).max() <= min(0.6, np.ptp(scale) / 10) for scale in scales):
            return True
        products = other * scales[1]
        if any(np.allclose(products, factor, rtol=5e-3) for factor in (1, 1000, 11604.5)):
            return True
    return False
