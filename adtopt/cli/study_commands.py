"""The commands that run many solves or many simulated tests."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import adtopt
from adtopt.cli import arguments as o
from adtopt.errors import InputError


def _many(text: str) -> list[Any]:
    """Values between commas. A list in brackets counts as one."""
    values = o.value_of(f"[{text}]")
    return values if isinstance(values, list) else [o.value_of(part) for part in text.split(",")]


def simulate(
    instance: o.Instance,
    plan: o.PlanFile = None,
    replicates: Annotated[int, Option(help="Tests to simulate.")] = 1000,
    seed: Annotated[int, Option(help="The same seed gives the same numbers, with any workers.")] = 0,
    changes: o.Changes = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    solver: o.Solver = None,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    options: o.SolverOptions = None,
    log: o.Log = False,
    json: o.Json = False,
    output: o.JsonFile = None,
    csv: o.CsvFile = None,
    report: o.Report = None,
) -> None:
    """Check a plan's promised precision by Monte Carlo."""
    out = o.Output(json, output, csv, report).checked([instance, plan])
    out.emit(
        adtopt.simulate(
            o.problem_in(instance, changes), plan, replicates=replicates, seed=seed, **o.solving(locals())
        )
    )


def sensitivity(
    instance: o.Instance,
    plan: o.PlanFile = None,
    change: Annotated[float, Option(help="How far to move each value, as a share of itself.")] = 0.1,
    design: Annotated[str, Option(help="one-at-a-time, factorial or orthogonal.")] = "one-at-a-time",
    keys: Annotated[
        list[str] | None, Option("--key", help="A key to move. By default, every planning value.")
    ] = None,
    changes: o.Changes = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    solver: o.Solver = None,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    options: o.SolverOptions = None,
    log: o.Log = False,
    json: o.Json = False,
    output: o.JsonFile = None,
    csv: o.CsvFile = None,
    report: o.Report = None,
) -> None:
    """Show what a plan loses when the planning values are wrong."""
    out = o.Output(json, output, csv, report).checked([instance, plan])
    problem = o.problem_in(instance, changes)
    out.emit(
        adtopt.sensitivity(problem, plan, change=change, design=design, keys=keys, **o.solving(locals()))
    )


def frontier(
    instance: o.Instance,
    over: Annotated[str | None, Option(help="budget, duration or units.")] = None,
    values: Annotated[
        str | None, Option(help="Amounts between commas. By default, from half to twice.")
    ] = None,
    changes: o.Changes = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    solver: o.Solver = None,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    options: o.SolverOptions = None,
    log: o.Log = False,
    json: o.Json = False,
    output: o.JsonFile = None,
    csv: o.CsvFile = None,
    report: o.Report = None,
) -> None:
    """Show precision against budget or duration, with the plan at each point."""
    out, amounts = (
        o.Output(json, output, csv, report).checked([instance]),
        None if values is None else _many(values),
    )
    if not all(isinstance(amount, int | float) for amount in amounts or ()):
        raise InputError(f'--values is "{values}"; give numbers between commas, as in 1000,2000,4000')
    study = adtopt.frontier(o.problem_in(instance, changes), over, amounts, **o.solving(locals()))
    out.emit(study)
    raise Exit(int(all(row.get("objective") is None for row in study.rows)))


def sweep(
    instances: Annotated[list[Path], Argument(help="Instance files, or folders of them.")],
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B", help="Values for a key. Several make a grid.")
    ] = None,
    resume: Annotated[
        Path | None, Option(help="A folder for finished rows. By default, beside the first output file.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    solver: o.Solver = None,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    options: o.SolverOptions = None,
    log: o.Log = False,
    json: o.Json = False,
    output: o.JsonFile = None,
    csv: o.CsvFile = None,
    report: o.Report = None,
) -> None:
    """Solve a folder of instances, or a grid over any keys, into one table."""
    from adtopt.studies.sweeps import listed

    files: list[Any] = listed(instances)
    out = o.Output(json, output, csv, report).checked(files)
    grid = {key: _many(text) for key, text in (o.assignment(axis, "--vary") for axis in vary or ())}
    resume = resume or next((path.with_name(f"{path.name}.resume") for path in out.files), None)
    study = adtopt.sweep(files, grid, resume=resume, **o.solving(locals()))
    out.emit(study)
    raise Exit(int(study.without_plan == len(study.rows)))
