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
    replicates: int = Option(1000, help="Tests to simulate."),
    seed: int = Option(0, help="The same seed gives the same numbers, with any workers."),
    changes: o.Changes = None,
    *,
    how: o.StudyFlags,
    out: o.Output,
) -> None:
    """Check a plan's promised precision by Monte Carlo."""
    out.check([instance, plan])
    problem = o.problem_in(instance, changes)
    out.emit(adtopt.simulate(problem, plan, replicates=replicates, seed=seed, **how.keywords))


def sensitivity(
    instance: o.Instance,
    plan: o.PlanFile = None,
    change: float = Option(0.1, help="How far to move each value, as a share of itself."),
    design: str = Option("one-at-a-time", help="one-at-a-time, factorial or orthogonal."),
    keys: list[str] | None = Option(None, "--key", help="A key to move. By default, every planning value."),
    changes: o.Changes = None,
    *,
    how: o.StudyFlags,
    out: o.Output,
) -> None:
    """Show what a plan loses when the planning values are wrong."""
    out.check([instance, plan])
    problem = o.problem_in(instance, changes)
    out.emit(adtopt.sensitivity(problem, plan, change=change, design=design, keys=keys, **how.keywords))


def frontier(
    instance: o.Instance,
    over: str | None = Option(None, help="budget, duration or units; for a campaign, budget or extension."),
    values: str | None = Option(None, help="Amounts between commas. By default, from half to twice."),
    changes: o.Changes = None,
    *,
    how: o.StudyFlags,
    out: o.Output,
) -> None:
    """Show precision against budget or duration, with the plan at each point."""
    out.check([instance])
    amounts = None if values is None else _many(values)
    if not all(isinstance(amount, int | float) for amount in amounts or ()):
        raise InputError(f'--values is "{values}"; give numbers between commas, as in 1000,2000,4000')
    study = adtopt.frontier(o.problem_in(instance, changes), over, amounts, **how.keywords)
    out.emit(study)
    raise Exit(int(all(row.get("objective") is None for row in study.rows)))


def sweep(
    instances: Annotated[list[Path], Argument(help="Instance files, or folders of them.")],
    vary: list[str] | None = Option(None, metavar="KEY=A,B", help="Values for a key. Several make a grid."),
    resume: Path | None = Option(
        None, help="A folder for finished rows. By default, beside the first output file."
    ),
    *,
    how: o.StudyFlags,
    out: o.Output,
) -> None:
    """Solve a folder of instances, or a grid over any keys, into one table."""
    from adtopt.studies.sweeps import listed

    files: list[Any] = listed(instances)
    out.check(files)
    grid = {key: _many(text) for key, text in (o.assignment(axis, "--vary") for axis in vary or ())}
    resume = resume or next((path.with_name(f"{path.name}.resume") for path in out.files), None)
    study = adtopt.sweep(files, grid, resume=resume, **how.keywords)
    out.emit(study)
    raise Exit(int(study.without_plan == len(study.rows)))
