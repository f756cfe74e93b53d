"""The arguments that several commands share, and where their output goes."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import adtopt
from adtopt.core.document import Reportable, to_json
from adtopt.core.files import PathLike, check_output, write_text
from adtopt.core.outputs import Content, check_name, write_table
from adtopt.errors import InputError

if TYPE_CHECKING:  # the commands load the problems only when they need them
    from adtopt.problems.base import Problem

Instance = Annotated[
    Path, Argument(help="An instance file, in TOML or JSON, or a campaign's .xlsx.", readable=False)
]
Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in cost.budget=3000.")
]
PlanFile = Annotated[
    Path | None, Option("--plan", help="A plan file or a saved result. By default, the optimal plan.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of text.")]


def value_of(text: str) -> Any:
    """A TOML value, or else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def assignment(text: str, flag: str, example: str = "cost.budget=3000") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise InputError(f'{flag} has "{text}"; write KEY=VALUE, as in {example}')
    return key.strip(), value


@dataclass
class SolverFlags:
    solver: str | None = Option(
        None, help="highs, scip, ipopt, scipy, cbc, glpk, or any name that Pyomo knows."
    )
    gap: float | None = Option(None, help="Relative gap to prove.  [default: 0.001]")
    time_limit: float | None = Option(
        None, help="Seconds for each solve, after which its best plan is returned."
    )
    options: list[str] | None = Option(
        None, "--option", metavar="KEY=VALUE", help="An option of the solver, by its own name."
    )
    log: bool = Option(False, "--log", help="Write the solver's log to standard error.")

    @property
    def keywords(self) -> dict[str, Any]:
        pairs = (assignment(text, "--option", "random_seed=1") for text in self.options or ())
        return vars(self) | {"options": {key: value_of(text) for key, text in pairs}}


@dataclass
class StudyFlags(SolverFlags):
    workers: int | None = Option(
        None, help="Local processes. By default, one for each core when the work is long."
    )
    scheduler: str | None = Option(None, metavar="ADDRESS", help="Run on this Dask scheduler.")


def problem_in(path: Path, changes: list[str] | None, more: Mapping[str, object] | None = None) -> "Problem":
    from adtopt.problems.kinds import load_changed

    pairs = (assignment(change, "--set") for change in changes or ())
    values = {key: value_of(text) if text else None for key, text in pairs}
    return load_changed(path, {**values, **(more or {})})


@dataclass
class Output:
    """Checked before the work starts, so that a slip in a path wastes no time."""

    json: Json = False
    json_file: Path | None = Option(None, "--output", help="Also save the JSON to this file.")
    csv_file: Path | None = Option(None, "--csv", help="Also save the main table: .csv, .tsv or .xlsx.")
    report: Path | None = Option(None, "--report", help="Also write a self-contained HTML report.")

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.json_file, self.csv_file, self.report) if path]

    def check(self, inputs: Iterable[PathLike | None], others: Iterable[Path | None] = ()) -> None:
        files, inputs = [*self.files, *filter(None, others)], list(inputs)
        contents: list[Content] = ["JSON", "a table", "a report"]
        for number, path in enumerate(files):
            check_output(path, inputs)
            if path.resolve() in [earlier.resolve() for earlier in files[:number]]:
                raise InputError(f"{path}: is named for two outputs; give each its own file")
        for content, named in zip(contents, (self.json_file, self.csv_file, self.report), strict=True):
            if named:
                check_name(named, content)

    def emit(self, result: Reportable) -> None:
        if self.json_file:
            write_text(self.json_file, to_json(result.to_dict()), result.inputs())
        if self.csv_file:
            write_table(self.csv_file, result.table(), result.inputs())
        if self.report:
            adtopt.write_report(result, self.report)
        print(to_json(result.to_dict()) if self.json else f"{result}\n", end="", flush=True)
