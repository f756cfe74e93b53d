"""Write a campaign as a workbook to fill in, with the instance file of each optimised test beside it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.workbook import layout, notations
from adtopt.campaign.workbook.layout import Entry
from adtopt.core.files import check_output, write_text
from adtopt.core.outputs import write_sheets
from adtopt.core.workbooks import NewSheet
from adtopt.errors import InputError

Record = dict[str, Any]  # by key


def write_template(campaign: CampaignInstance, path: Path) -> list[Path]:
    """Returns the files. None replaces one that exists, since a user may have filled that in."""
    tables, files = campaign.to_dict(), {}
    for test, task in zip(tables["tests"], campaign.tasks, strict=True):
        if not task.is_fixed:
            test["file"] = re.sub(r"\W+", "-", f"{path.stem} {task.name}").lower() + ".toml"
            files[path.with_name(test["file"])] = tomli_w.dumps(test.pop("instance"))
    for file in (path, *files):
        check_output(file)
        if file.exists():
            raise InputError(f"{file}: exists already; remove it, or choose another name")
    lists = {
        "Tests": [lot for test in tables["tests"] for lot in _lots(test)],
        "Chambers": list(map(_chamber, tables["chambers"])),
        "Resources": [shift for resource in tables.get("resources", ()) for shift in _shifts(resource)],
    }
    sheets = {name: _list(layout.LISTS[name], records) for name, records in lists.items()}
    sheets |= {name: _settings(entries, tables) for name, entries in layout.SETTINGS.items()}
    about = (layout.LISTS | layout.SETTINGS).items()
    rows = [(name, entry.heading, entry.help) for name, entries in about for entry in entries]
    for file, text in files.items():
        write_text(file, text)
    write_sheets(path, sheets | {"Help": NewSheet([("Sheet", "Heading", "Meaning"), *rows])})
    return [path, *files]


def _lots(test: Record) -> Iterator[Record]:
    instance = test.get("instance", {})
    units = [stress["unit"] for stress in instance.get("stresses", ())]
    first, *others = instance.get("groups", [{}])
    yield test | {"stresses": units} | first
    yield from ({"name": test["name"]} | group for group in others)


def _chamber(chamber: Record) -> Record:
    stresses = chamber.get("stresses", [chamber])
    columns = {key: [stress.get(key) for stress in stresses] for key in ("unit", "min", "max")}
    return chamber | {key: values for key, values in columns.items() if values != [None] * len(values)}


def _shifts(resource: Record) -> Iterator[Record]:
    for shift in resource.get("shifts", [{}]):
        away = [*resource.get("away", ()), *shift.get("away", ())]
        yield resource | shift | {"name": resource["name"], "shift": shift.get("name"), "away": away}


def _looked_up(record: Record, key: str) -> Any:
    table, _, last = key.rpartition(".")
    value = (record.get(table, {}) if table else record).get(last)
    return None if value == [] else value


def _cell(entry: Entry, value: Any) -> object:
    return None if value is None else entry.notation.write(value)


def _list(entries: Sequence[Entry], records: Sequence[Record]) -> NewSheet:
    rows = [[_cell(entry, _looked_up(record, entry.key)) for entry in entries] for record in records]
    text_columns = [column for column, entry in enumerate(entries) if entry.notation.is_text]
    return NewSheet([[entry.heading for entry in entries], *rows], text_columns)


def _settings(entries: Sequence[Entry], tables: Record) -> NewSheet:
    rows: list[list[object]] = [["Setting", "Value"]]
    for entry in entries:
        value = _looked_up(tables, entry.key)
        first, *others = value if value and entry.notation is notations.DATES else [value]
        rows += [[entry.heading, _cell(entry, first)], *([None, _cell(entry, each)] for each in others)]
    return NewSheet(rows)
