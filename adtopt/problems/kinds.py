"""The kinds of problem, and reading one from a file."""

from pkgutil import resolve_name
from typing import Any

from adtopt.core.files import PathLike, read_settings
from adtopt.core.tables.fields import canonical
from adtopt.core.tables.instance import Changes, with_changes
from adtopt.errors import InputError, suggestion
from adtopt.problems.base import Problem

KINDS = {
    "step-stress": "adtopt.problems.step_stress.problem:StepStress",
    "constant-stress": "adtopt.problems.constant_stress.problem:ConstantStress",
    "acceleration": "adtopt.problems.acceleration.problem:Acceleration",
    "critical-value": "adtopt.problems.critical_value.problem:CriticalValue",
    "acceptance": "adtopt.problems.acceptance.problem:Acceptance",
    "custom": "adtopt.problems.custom.problem:Custom",
    "campaign": "adtopt.campaign.problem:Campaign",
}


def kind_of(data: dict[str, Any]) -> type[Problem]:
    if "problem" not in data:
        raise InputError(f'missing key "problem"; {suggestion("", KINDS)}')
    if (kind := canonical(str(data["problem"]))) not in KINDS:
        raise InputError(f'problem is "{data["problem"]}"; {suggestion(kind, KINDS)}')
    return resolve_name(KINDS[kind])


def load(path: PathLike) -> Problem:
    """Read an instance from the TOML or JSON file at `path`.

    Examples
    --------
    >>> adtopt.load("led.toml").replace({"cost.budget": 3000}).cost.budget
    3000.0
    """
    return load_changed(path, {})


def load_changed(path: PathLike, changes: Changes) -> Problem:
    """The same, with some keys changed before it is checked."""
    notes: list[str] = []
    tables = read_settings(path, notes=notes)
    try:
        tables = with_changes(tables, changes)
        return kind_of(tables).rebuilt(tables, str(path), notes)
    except InputError as error:
        raise InputError("\n  ".join([f"{path}: {error}", *notes])) from None


def schema() -> dict[str, Any]:
    """The JSON Schema of instance files, in lower case."""
    from pydantic.json_schema import models_json_schema

    kinds = [(resolve_name(path), "validation") for path in KINDS.values()]
    references, definitions = models_json_schema(kinds, title="adtopt instance")  # type: ignore[arg-type]
    for table in definitions["$defs"].values():
        table["description"] = table.get("description", "").partition("\n\nParameters\n")[0]
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "required": ["problem"]}
    return head | {"oneOf": list(references.values()), **definitions}
