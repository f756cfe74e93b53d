"""An instance as data: its tables, where they came from, and checked copies with changes."""

import copy
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypedDict

from pydantic import Field, PrivateAttr, ValidationError

from adtopt.core.document import FORMAT_VERSION
from adtopt.core.tables.fields import Section, Version, explain
from adtopt.errors import InputError, suggestion

TableLike = Mapping[str, object] | Section  # one table, as a constructor takes it
Changes = Mapping[str, object]  # new values by their dotted keys, with None to remove one


class Heading(TypedDict, total=False):
    """The keys that every instance may have."""

    name: str
    time_unit: str
    problem: str
    format_version: int


class Instance(Section):
    """Its constructor takes the tables of an instance file as keywords."""

    problem: str
    name: str = Field("", description="A title for the results")
    time_unit: str = Field("", max_length=30, description='The unit of every time, such as "h"; only a label')
    format_version: Version = Field(FORMAT_VERSION, description="The version of the file format")
    _source: str | None = PrivateAttr(None)
    _notes: list[str] = PrivateAttr(default_factory=list)  # what to doubt about how its files were read

    def __init__(self, /, **tables: object) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise explain(error, type(self)) from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.to_dict() == other.to_dict()

    def __deepcopy__(self, memo: object = None) -> Self:
        return self  # it never changes, so the clones of a Pyomo model share it

    def __reduce__(self) -> tuple[object, ...]:
        """A worker process gets the instance alone, and none of what was computed from it."""
        return type(self).rebuilt, (self.to_dict(), self._source, self._notes)

    @classmethod
    def rebuilt(cls, data: dict[str, Any], source: str | None, notes: Sequence[str] = ()) -> Self:
        instance = cls.from_file(data, Path(source) if source else None)
        instance._source = source
        instance._notes = list(dict.fromkeys([*notes, *instance._notes]))
        return instance

    @classmethod
    def from_file(cls, data: dict[str, Any], path: Path | None) -> Self:
        return cls(**data)

    def to_dict(self) -> dict[str, Any]:
        """The instance, in the shape of its file."""
        return {"problem": self.problem} | self.model_dump(mode="json", exclude_none=True, exclude_unset=True)

    def replace(self, changes: Changes) -> Self:
        """A checked copy with some keys changed, such as {"cost.budget": 3000}. None removes a key."""
        try:
            return self.rebuilt(with_changes(self.to_dict(), changes), self._source, self._notes)
        except InputError as error:
            raise self.error(error) from None

    def value(self, key: str) -> Any:
        """The value of a dotted key, such as "cost.budget" or "stresses[2].max"."""
        found: Any = self
        for step in _steps(key):
            if isinstance(step, int):
                found = found[_place(found, step, key)]
                continue
            known = type(found).model_fields if isinstance(found, Section) else {}
            if step not in known:
                raise self.error(f'unknown key "{key}"; {suggestion(step, known)}')
            found = getattr(found, step)
        return found

    def contents(self) -> dict[str, Any]:
        """All that its results depend on, with the contents of any file that it refers to."""
        return self.to_dict()

    def inputs(self) -> list[str]:
        """The files that it was read from."""
        return [self._source] if self._source else []

    def doubts_about_input(self) -> list[str]:
        """Such as an encoding that had to be assumed."""
        return list(self._notes)

    def error(self, message: object, kind: type[InputError] = InputError) -> InputError:
        """An error about this instance, which names its file."""
        return kind(f"{self._source}: {message}" if self._source else str(message))

    @property
    def title(self) -> str:
        return f"{self.name} ({self.problem})" if self.name else f"A {self.problem} problem"


def with_changes(data: dict[str, Any], changes: Changes) -> dict[str, Any]:
    """A copy of nested tables, with values set or removed by their dotted keys."""
    data = copy.deepcopy(data)
    for key, value in changes.items():
        *path, last = steps = _steps(key)
        table: Any = data
        for step, following in zip(path, steps[1:], strict=True):
            _make_room(table, step, key)
            table = table[_place(table, step, key)] if isinstance(step, int) else table.setdefault(step, {})
            if isinstance(following, str) and not isinstance(table, dict):
                cure = f"; number it, as in {step}[1].{following}" * isinstance(table, list)
                raise InputError(f'"{key}" is not a key, because "{step}" is not a table{cure}')
        if isinstance(last, int):
            _make_room(table, last, key)
            place = _place(table, last, key)
            table[place : place + 1] = [] if value is None else [value]
        elif value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return data


def _make_room(values: Any, step: str | int, key: str) -> None:
    if _can_grow(values, key) and step == len(values) + 1:
        values.append({})


def _can_grow(values: object, key: str) -> bool:
    """A campaign's tests and chambers gain one at the number after their last."""
    is_of_tables = isinstance(values, list) and all(isinstance(item, dict) for item in values)
    return is_of_tables and _steps(key)[0] in ("tests", "chambers")


def _steps(key: str) -> list[str | int]:
    """The names in a dotted key, and the numbers in its square brackets."""
    steps: list[str | int] = []
    for part in key.strip().lower().split("."):
        numbered = re.fullmatch(r"(\w+)\[(\d{1,9})\]", part)
        steps += [numbered[1], int(numbered[2])] if numbered else [part]
    return steps


def _place(values: object, number: int, key: str) -> int:
    """Where an item of a list is. They are numbered from 1, as in messages."""
    if not isinstance(values, list):
        raise InputError(f'"{key}" is not a key, because there is no list to number; leave out [{number}]')
    if not 1 <= number <= len(values):
        further = f", or {len(values) + 1} to add one" * _can_grow(values, key)
        raise InputError(f'"{key}" is not a key; give a number from 1 to {len(values)}{further}')
    return number - 1
