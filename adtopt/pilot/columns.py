"""Which column is which, and the readings of a sheet as one reading a row."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from adtopt.errors import InputError, suggestion
from adtopt.pilot.options import Options
from adtopt.pilot.sheets import Sheet, rows

# Words that settle a column's role, and then words that only hint at it.
_STRONG = {
    "unit": "id specimen serial sn subject",
    "value": (
        "value reading measurement degradation relaxation increase decrease change loss drift wear "
        "response threshold"
    ),
    "status": "censored censoring censor status event failed",
    "time": "time age elapsed",
    "stress": "stress temperature temp",
}
_WEAK = {
    "unit": "unit sample device item part piece resistor connector led no number path",
    "time": (
        "t h hr hrs hour hours khours cycle cycles day days week weeks month months year years min "
        "minutes seconds"
    ),
    "stress": (
        "degc degreesc degf celsius kelvin current voltage volts load grams humidity rh level condition ma"
    ),
    "value": "y resistance lumen lumens intensity microns percent length depth capacity",
}
_LABELS = {"standard": 0.0, "normal": 0.0, "accelerated": 1.0}


@dataclass(frozen=True)
class Readings:
    """One reading a row. `value` is NaN where it is missing, and `stress` is None if the file has none."""

    row: np.ndarray
    unit: np.ndarray  # numbers into `names`
    names: list[str]
    time: np.ndarray
    value: np.ndarray
    stress: np.ndarray | None
    value_name: str

    def __getitem__(self, chosen: np.ndarray) -> "Readings":
        stress = None if self.stress is None else self.stress[chosen]
        return replace(
            self,
            row=self.row[chosen],
            unit=self.unit[chosen],
            time=self.time[chosen],
            value=self.value[chosen],
            stress=stress,
        )


def role_of(name: str) -> str | None:
    """By the words outside any brackets first, since those inside are usually a unit."""
    for text in (re.sub(r"[(\[].*", "", name), name):
        words = set(
            re.findall(
                r"[a-z]+", f"{text} {re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', text)}".lower().replace("°", "deg")
            )
        )
        for table in (_STRONG, _WEAK):
            for role, known in table.items():
                if words & set(known.split()):
                    return role
    return None


class Columns:
    """The columns named by options, and the others by the role that their headers suggest."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.found = sheet, {}
        for role in _STRONG:
            if (name := getattr(options, f"{role}_column")) is not None:
                self.found[role] = [self._named(name, role)]
        named = [column for (column,) in self.found.values()]
        if len(set(named)) < len(named):
            raise InputError("two column options name the same column; give each its own")
        guesses = {k: role_of(name) for k, name in enumerate(sheet.names) if k not in named}
        self.found |= {
            role: [k for k, guess in guesses.items() if guess == role]
            for role in _STRONG
            if role not in self.found
        }
        self.unknown = [k for k, guess in guesses.items() if guess is None]

    def _named(self, name: str, role: str) -> int:
        names = [header.casefold() for header in self.sheet.names]
        if names.count(name.strip().casefold()) == 1:
            return names.index(name.strip().casefold())
        if name.isdecimal() and 1 <= int(name) <= len(names):
            return int(name) - 1
        raise InputError(
            f'--{role}-column is "{name}", which names no single column; {suggestion(name, self.sheet.names)}'
        )

    def optional(self, role: str) -> int | None:
        if len(found := self.found[role]) > 1:
            raise InputError(
                f"{' and '.join(map(self.sheet.label, found[:4]))} could each hold the {role}; "
                f"name one with --{role}-column"
            )
        return found[0] if found else None

    def needed(self, role: str) -> int:
        if (column := self.optional(role)) is None:
            listed = ", ".join(f'"{name}"' for name in self.sheet.names[:12])
            raise InputError(
                f"no column is recognised as the {role} (the header has {listed}); "
                f"name it with --{role}-column"
            )
        return column

    def describe(self, used: dict[str, int | None]) -> str:
        read = ", ".join(f"{role} from {self.sheet.label(k)}" for role, k in used.items() if k is not None)
        unused = [self.sheet.label(k) for k in range(len(self.sheet.names)) if k not in used.values()]
        return f"Read {read}." + (f" Not used: {', '.join(unused)}." if unused else "")


def require(present: np.ndarray, sheet: Sheet, column: int) -> None:
    if not present.all():
        raise InputError(
            f"{rows(sheet.cells.index[~present])}: {sheet.label(column)} is empty; "
            "fill it in, or remove the row"
        )


def readings_of(sheet: Sheet, options: Options, notes: list[str]) -> Readings:
    columns = Columns(sheet, options)
    units, values = columns.found["unit"], columns.found["value"]
    wide = (
        len(units) != 1
        and (len(units) > 1 or len(values) + len(columns.unknown) > 1)
        and not options.value_column
    )
    if wide and options.layout is None:
        # With a reading a row, each time comes once for every unit.
        wide = sheet.text(columns.needed("time")).replace("", np.nan).dropna().duplicated().mean() < 0.4
    wide = wide if options.layout is None else options.layout == "wide"
    readings = (_wide if wide else _long)(columns, options, notes)
    if (readings.time < 0).any():
        raise InputError(
            f"{rows(readings.row[readings.time < 0])}: the time is negative; "
            "measure it from the start of the test"
        )
    if options.stress is None:
        return readings
    if readings.stress is not None:
        raise InputError("--stress is given, but the file has its own stresses; leave it out")
    if len(options.stress) not in (1, len(readings.names)):
        raise InputError(
            f"--stress has {len(options.stress)} values; "
            f"give one for all, or one for each of the {len(readings.names)} units"
        )
    return replace(readings, stress=np.resize(options.stress, len(readings.names))[readings.unit])


def _long(columns: Columns, options: Options, notes: list[str]) -> Readings:
    sheet, time, unit = columns.sheet, columns.needed("time"), columns.needed("unit")
    if not columns.found["value"] and len(columns.unknown) == 1:
        columns.found["value"] = [columns.unknown.pop()]
    value, stress = columns.needed("value"), columns.optional("stress")
    if stress is None and columns.unknown and options.stress is None:
        raise InputError(
            f"no column is recognised as the stress, though {sheet.label(columns.unknown[0])} may be; "
            "name it with --stress-column, or give the one stress of all units with --stress"
        )
    notes.append(columns.describe({"unit": unit, "stress": stress, "time": time, "value": value}))
    labels = (
        None
        if stress is None or options.model != "acceptance"
        else sheet.text(stress).str.lower().map(_LABELS)
    )
    labelled = labels is not None and labels.notna().all()
    times, values, *stresses = sheet.numbers(
        [time, value, *([] if stress is None or labelled else [stress])], options.decimal
    )
    stresses = [labels.to_numpy(dtype=float)] if labels is not None and labelled else stresses
    ids = sheet.text(unit)
    require(~np.isnan(times), sheet, time)
    require((ids != "").to_numpy(), sheet, unit)
    if stress is not None:
        require(~np.isnan(stresses[0]) | (times == 0), sheet, stress)
    codes, names = pd.factorize(ids)
    merged, tidy = pd.factorize(pd.Series([re.sub(r"^(\d+)[.,]0+$", r"\1", name) for name in names]))
    return Readings(
        sheet.cells.index.to_numpy(),
        merged[codes],
        list(tidy),
        times,
        values,
        next(iter(stresses), None),
        sheet.names[value],
    )


def _wide(columns: Columns, options: Options, notes: list[str]) -> Readings:
    """A unit's stress may stand in a column of its own, in a row labelled as stress, or in the
    unit's header.
    """
    sheet, time = columns.sheet, columns.needed("time")
    in_header = [_stress_in(name, options.unit) for name in sheet.names]
    columns.found["stress"] = [k for k in columns.found["stress"] if in_header[k] is None]
    stress = columns.optional("stress")
    units = [k for k in range(len(sheet.names)) if k not in (time, stress)]
    if not units:
        raise InputError("has no column of readings; add one for each unit")
    labelled = sheet.text(time).map(role_of) == "stress"
    extra = [
        *sheet.cells[labelled].to_numpy().tolist(),
        *(row for row in sheet.above if role_of(row[time]) == "stress"),
    ]
    sheet = replace(sheet, cells=sheet.cells[~labelled])
    times, *values = sheet.numbers([time, *units, *([] if stress is None else [stress])], options.decimal)
    require(~np.isnan(times), sheet, time)
    stresses, source = None, "no stresses"
    if stress is not None:
        require(~np.isnan(values[-1]) | (times == 0), sheet, stress)
        stresses, source = np.tile(values.pop(), len(units)), f"stress from {sheet.label(stress)}"
    elif extra:  # a merged cell fills only the first of its columns
        cells = pd.DataFrame(
            {0: [extra[0][k] for k in units]},
            index=[f"of stresses, cell {k + 1}" for k in units],
            dtype=object,
        )
        each = pd.Series(Sheet(["stress"], cells, []).numbers([0], options.decimal)[0]).ffill().to_numpy()
        stresses, source = np.repeat(each, len(times)), "stress from its own row"
    elif all(in_header[k] is not None for k in units):
        stresses, source = (
            np.repeat(np.array([in_header[k] for k in units], dtype=float), len(times)),
            "stress from the headers",
        )
    if stress is None and stresses is not None and np.isnan(stresses).any():
        raise InputError("the row of stresses has none for the first unit; fill it in")
    notes.append(
        f"Read a column for each of {len(units)} units, with time from {sheet.label(time)} and {source}."
    )
    names, count = [sheet.names[k] or str(k + 1) for k in units], len(units)
    where = np.tile(sheet.cells.index.to_numpy(), count)
    return Readings(
        where,
        np.repeat(np.arange(count), len(times)),
        names,
        np.tile(times, count),
        np.concatenate(values),
        stresses,
        "Reading",
    )


def _stress_in(header: str, unit: str) -> float | None:
    """The number before the stress's unit, as in "A1 (85 degC)" or "85C-2", or after an @."""
    short = re.escape(re.sub(r"^(deg(rees?)?|°)\s*", "", unit.strip(), flags=re.IGNORECASE))
    number = r"(?<![\d.,])((?:(?<![\w])-)?\d+(?:[.,]\d+)?)"
    found = re.search(rf"{number}\s*(?:°|deg)?\s*{short}(?![a-z])", header, re.IGNORECASE) if short else None
    found = found or re.search(rf"@\s*{number}", header)
    return float(found[1].replace(",", ".")) if found else None
