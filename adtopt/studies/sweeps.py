"""Solve many instances into one table, and pick up where an interrupted run stopped."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from adtopt.core.document import plain, to_json
from adtopt.core.files import PathLike, write_text
from adtopt.errors import InputError
from adtopt.problems.base import Problem
from adtopt.problems.kinds import load_changed
from adtopt.solvers.interface.request import Options
from adtopt.studies.study import Settings, Study, row_of, solved
from adtopt.studies.workers import Failure, Workers

MAX_CASES = 100_000
Source = Problem | PathLike


def sweep(
    instances: Source | Sequence[Source],
    grid: Mapping[str, Iterable[object]] | None = None,
    *,
    resume: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    options: Options | None = None,
    log: bool = False,
) -> Study:
    """Solve each of the `instances`, or each file of a folder, into one table.

    Parameters
    ----------
    grid
        Values by dotted key. Each combination is a case.
    resume
        A folder in which each finished row is saved, and from which it is reused while its inputs stay.
    workers, scheduler, solver, gap, time_limit, options, log
        As for `simulate`.

    Examples
    --------
    >>> len(adtopt.sweep("led.toml", {"cost.budget": [1000, 2000], "test.levels": [2, 3]}, workers=1).rows)
    4
    """
    pool, settings = Workers(workers, scheduler), Settings(solver, gap, time_limit, options, log)
    sources, axes = listed(instances), {key: plain(list(values)) for key, values in (grid or {}).items()}
    if not 0 < (size := len(sources) * math.prod(map(len, axes.values()))) <= MAX_CASES:
        raise InputError(f"the sweep has {size:,} cases; give it from 1 to {MAX_CASES:,}")
    journal = _Journal(resume, settings)
    rows, problems, inputs = [], {}, [str(source) for source in sources if not isinstance(source, Problem)]
    time_units: set[str] = set()
    for source, values in product(sources, product(*axes.values())):
        changes = dict(zip(axes, values, strict=True))
        rows.append({"instance": source.name if isinstance(source, Problem) else str(source), **changes})
        try:
            problem = (
                source.replace(changes) if isinstance(source, Problem) else load_changed(source, changes)
            )
        except InputError as error:
            rows[-1] |= {"status": "error", "reason": str(error)}
            continue
        inputs += problem.inputs()
        time_units.add(problem.time_unit)
        if saved := journal.read(key := journal.key(problem)):
            rows[-1] |= saved
        else:
            problems[len(rows) - 1] = problem, key
    places = list(problems)
    waiting = [problem for problem, _ in problems.values()]
    for number, outcome in pool.map(partial(_row, settings), waiting, "Solving", risky=size > 1):
        if not isinstance(outcome, Failure):
            journal.write(problems[places[number]][1], outcome)
        rows[places[number]] |= row_of(outcome)
    missing = sum(row.get("objective") is None for row in rows)
    warnings = [f"{missing} of {size} cases have no plan; see their rows."] * (missing > 0)
    title, summary = f"{size} case{'s' * (size > 1)}", {"without_plan": missing}
    unit = time_units.pop() if len(time_units) == 1 else ""
    return Study("sweep", title, rows, summary, warnings, sources=list(dict.fromkeys(inputs)), time_unit=unit)


def listed(instances: Source | Sequence[Source]) -> list[Source]:
    """The instances, with each folder replaced by its TOML and JSON files."""
    found: list[Source] = []
    for item in [instances] if isinstance(instances, Problem | str | os.PathLike) else instances:
        if isinstance(item, Problem) or Path(item).is_file():
            found.append(item)
        elif not Path(item).is_dir():
            raise InputError(f"{item}: there is no such file or folder; check the path")
        elif files := sorted(
            p for p in Path(item).iterdir() if p.suffix.lower() in (".toml", ".json") and p.name[0] != "."
        ):
            found += files
        else:
            raise InputError(f"{item}: holds no .toml or .json file; name a folder of instances")
    return found


def _row(settings: Settings, problem: Problem) -> dict[str, Any]:
    return plain(solved(problem, settings).summary())


@cache
def _code() -> bytes:
    """A corrected release must not inherit its predecessor's results."""
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    ).digest()


class _Journal:
    """One file for each finished row, named by a hash of all that the row depends on."""

    def __init__(self, folder: PathLike | None, settings: Settings) -> None:
        self.folder = Path(folder) if folder else None
        self.context = [settings.solver, settings.gap, settings.time_limit, settings.request().options]
        try:
            if self.folder:
                self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot hold finished rows ({error.strerror}); name a folder"
            ) from None

    def key(self, problem: Problem) -> str:
        contents = json.dumps([problem.contents(), self.context], sort_keys=True)
        return hashlib.sha256(_code() + contents.encode()).hexdigest()

    def read(self, key: str) -> dict[str, Any] | None:
        try:
            row = (
                json.loads((self.folder / f"{key}.row").read_text(encoding="utf-8")) if self.folder else None
            )
        except (OSError, ValueError):
            return None
        return row if isinstance(row, dict) and "status" in row else None

    def write(self, key: str, row: dict[str, Any]) -> None:
        if self.folder:
            write_text(self.folder / f"{key}.row", to_json(row))
