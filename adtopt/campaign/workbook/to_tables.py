"""Turn a campaign's workbook into the tables of an instance file, and point a complaint to its cell."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from adtopt.campaign.data.dates import seconds_in
from adtopt.campaign.workbook import layout, notations
from adtopt.campaign.workbook.located_cells import Cell, Row, Sheets
from adtopt.campaign.workbook.notations import Measure
from adtopt.core.files import MAX_SETTINGS_BYTES, PathLike, read_bytes
from adtopt.core.tables.instance import with_changes
from adtopt.errors import InputError
from adtopt.theory.stress import convert

_IN_TIME_UNITS = notations.TIME, notations.TIMES, notations.MOMENT, notations.PERIODS
_OWNERS = {"test": "tests", "chamber": "chambers", "resource": "resources"}


class CampaignWorkbook:
    """`notes` gains what to doubt."""

    def __init__(self, path: PathLike, notes: list[str]) -> None:
        self.cells: dict[str, Cell] = {}  # by the key that each has gone to, such as tests[2].due
        data = read_bytes(path, MAX_SETTINGS_BYTES)
        try:
            self.tables = self._tables(Sheets(data, notes))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _tables(self, sheets: Sheets) -> dict[str, Any]:
        settings = sheets.settings()
        self.time_unit = _value(settings, "time_unit") or "h"
        tables = {"problem": "campaign", "time_unit": self.time_unit} | self._table("", settings)
        tests, resources = (_by_name(sheets.rows(name)) for name in ("Tests", "Resources"))
        chambers = sheets.rows("Chambers")
        for name in (name for name, rows in (("Tests", tests), ("Chambers", chambers)) if not rows):
            raise InputError(f'sheet "{name}" has no row below its header; add one')
        tables["tests"] = [self._test(f"tests[{k}].", rows) for k, rows in enumerate(tests, 1)]
        tables["chambers"] = [self._chamber(f"chambers[{k}].", row) for k, row in enumerate(chambers, 1)]
        if resources:
            tables["resources"] = [
                self._resource(f"resources[{k}].", rows) for k, rows in enumerate(resources, 1)
            ]
        return tables

    def _table(self, prefix: str, row: Row) -> dict[str, Any]:
        """The cells that are their keys' values as they stand."""
        self.cells |= {prefix + key: cell for key, cell in row.items()}
        values = {key: self._in_time_units(cell) for key, cell in row.items() if cell.value is not None}
        return with_changes({}, values)

    def _in_time_units(self, cell: Cell) -> Any:
        """A time may name a unit of its own, in its cell or in its heading."""

        def converted(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(converted, value))
            if isinstance(value, dict):
                return {key: converted(item) for key, item in value.items()}
            if not isinstance(value, Measure):
                return value
            unit = value.unit or cell.unit or self.time_unit
            if unit == self.time_unit:
                return value.number
            if (given := seconds_in(unit)) is None or (wanted := seconds_in(self.time_unit)) is None:
                raise cell.error(f'is in "{unit}"; give it in the campaign\'s time unit, "{self.time_unit}"')
            return value.number * given / wanted

        return converted(cell.value) if cell.entry.notation in _IN_TIME_UNITS else cell.value

    # Each list.

    def _test(self, prefix: str, rows: Sequence[Row]) -> dict[str, Any]:
        common = _agreed(rows, but=layout.OF_A_LOT)
        test = self._table(prefix, _without(common, ["stresses"]))
        of_lots = [row[key] for row in rows for key in layout.OF_A_LOT if _value(row, key) is not None]
        if "file" in test and of_lots:
            raise of_lots[0].error("is for a standard test, and this one names a File; empty one of the two")
        if "file" in test and len(rows) > 1:
            raise rows[1]["name"].error(f'"{test["name"]}" is there twice; give each its own name')
        if "file" in test:
            return test
        units, groups = _value(common, "stresses"), []
        for number, row in enumerate(rows, 1):
            for entry in (entry for entry in layout.TESTS if entry.key in ("units", "times")):
                if _value(row, entry.key) is None:
                    raise (
                        row.get(entry.key, row["name"])
                        ._replace(entry=entry)
                        .error("is missing; a standard test needs it, and a test to optimise needs a File")
                    )
            group = self._table(f"{prefix}groups[{number}].", _only(row, layout.OF_A_LOT))
            if "stress" in group:
                units = units or _units_in(row["stress"])
                group["stress"] = _levels(row["stress"], group["stress"], units)
            groups.append(group)
        stresses = [{"unit": unit} for unit in units or ()]
        return test | {"instance": {"problem": "fixed", "stresses": stresses, "groups": groups}}

    def _chamber(self, prefix: str, row: Row) -> dict[str, Any]:
        chamber = self._table(prefix, row)
        units = chamber.pop("unit", [""])
        if "settings" in chamber:
            chamber["settings"] = [_levels(row["settings"], each, units) for each in chamber["settings"]]
        limits = {key: _levels(row[key], chamber.pop(key), units) for key in ("min", "max") if key in chamber}
        stresses = [
            {"unit": unit} | {key: ends[k] for key, ends in limits.items() if ends[k] is not None}
            for k, unit in enumerate(units)
        ]
        return chamber | (stresses[0] if len(stresses) == 1 else {"stresses": stresses})

    def _resource(self, prefix: str, rows: Sequence[Row]) -> dict[str, Any]:
        resource = self._table(prefix, _agreed(rows, but=layout.OF_A_SHIFT))
        shifts = [
            self._table(f"{prefix}shifts[{number}].", _only(row, layout.OF_A_SHIFT))
            for number, row in enumerate(rows, 1)
        ]
        if len(shifts) == 1 and set(shifts[0]) <= {"away"}:
            return resource | self._table(prefix, _only(rows[0], ["away"]))
        named = [{"name" if key == "shift" else key: value for key, value in each.items()} for each in shifts]
        return resource | {"shifts": named}

    # Complaints.

    def located(self, complaints: str, changed: Collection[str]) -> str:
        """With the cell before each line. The `changed` keys no longer come from the workbook."""
        lines = []
        for line in complaints.split("\n  "):
            key = self._key_in(line)
            is_from_a_cell = key is not None and key not in changed
            lines.append(f"{self.cells[key].where}: {line}" if key and is_from_a_cell else line)
        return "\n  ".join(lines)

    def _key_in(self, complaint: str) -> str | None:
        """The first key that it names, of the test, chamber or resource that it names."""
        prefix, rest = self._owner_in(complaint)
        places = {}
        for key, cell in self.cells.items():
            if key.startswith(prefix) and (prefix or "[" not in key):
                own = key.removeprefix(prefix)
                words = "|".join(map(re.escape, (own, own.rpartition(".")[2])))
                if found := re.search(rf"\b({words})(?!\w)", rest):
                    places[key] = cell.value is None and found[1] != own, found.start(), -len(found[1])
        if (file := _value(self.cells, f"{prefix}file")) and Path(file).name in rest:
            return f"{prefix}file"
        name = f"{prefix}name" if prefix and f"{prefix}name" in self.cells else None
        return min(places, key=places.__getitem__, default=name)

    def _owner_in(self, complaint: str) -> tuple[str, str]:
        """Its keys' prefix, and the complaint without its name."""
        if found := re.search(r"\b(tests|chambers|resources)\[\d+\]\.", complaint):
            return found[0], complaint.replace(found[0], "", 1)
        for word, table in _OWNERS.items():
            for number, item in reversed(list(enumerate(self.tables.get(table, ()), 1))):
                for mention in (f'{word} "{item["name"]}"', f'{table} has the name "{item["name"]}"'):
                    if mention in complaint:
                        return f"{table}[{number}].", complaint.replace(mention, "", 1)
        return "", complaint


def _value(row: Row, key: str) -> Any:
    return row[key].value if key in row else None


def _only(row: Row, keys: Collection[str]) -> Row:
    return {key: cell for key, cell in row.items() if key in keys}


def _without(row: Row, keys: Collection[str]) -> Row:
    return {key: cell for key, cell in row.items() if key not in keys}


def _by_name(rows: Iterable[Row]) -> list[list[Row]]:
    found = defaultdict(list)
    for row in rows:
        found[row["name"].value].append(row)
    return list(found.values())


def _agreed(rows: Sequence[Row], but: Collection[str]) -> Row:
    """The rows of one name need give each cell only once."""
    common = _without(rows[0], but)
    for key, cell in (pair for row in rows[1:] for pair in _without(row, but).items()):
        if common[key].value is None and cell.value is not None:
            common[key] = cell
        elif cell.value not in (None, common[key].value):
            raise cell.error(
                f"differs from {common[key].where}, which has the same name; make them agree, or give this "
                "row a name of its own"
            )
    return common


def _units_in(stress: Cell) -> list[str]:
    if not all(units := [level.unit or stress.unit for level in stress.value]):
        raise stress.error('has no unit; give one in the column "Stress unit", such as degC')
    return units


def _levels(cell: Cell, levels: Sequence[Measure | None], units: Sequence[str]) -> list[float | None]:
    """In the units of the row."""
    if len(levels) != len(units):
        raise cell.error(
            f'has {len(levels)} for {len(units)} in "Stress unit"; give a level of each stress, '
            "such as 85/85 for degC; %RH"
        )
    found = []
    for level, unit in zip(levels, units, strict=True):
        found.append(level and (convert(level.number, level.unit, unit) if level.unit else level.number))
        if level and found[-1] is None:
            raise cell.error(f'is in "{level.unit}", and "Stress unit" is "{unit}"; make them agree')
    return found
