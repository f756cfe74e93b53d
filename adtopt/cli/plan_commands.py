"""The commands about one instance, and about the installation."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import adtopt
from adtopt.cli import arguments as o
from adtopt.core.document import Table, to_json
from adtopt.errors import InputError


def solve(
    instance: o.Instance,
    changes: o.Changes = None,
    *,
    how: o.SolverFlags,
    out: o.Output,
    readings: list[Path] | None = Option(
        None, metavar="FILE", help="Also save a campaign's readings as .csv or .ics. May be repeated."
    ),
    workbook: Path | None = Option(
        None, metavar="FILE", help="Also save a campaign's schedule, work list and lateness as .xlsx."
    ),
    replan: Path | None = Option(
        None, help="A campaign's last result, of which what has started stays.", readable=False
    ),
    now: str | None = Option(None, metavar="TIME", help="The present time or date, for --replan."),
    threads: int | None = Option(None, help="The most cores. With 1 and no time limit, a result repeats."),
) -> None:
    """Find the best plan."""
    if (replan is None) != (now is None):
        raise InputError("--replan and --now go together; give the last result and the present time")
    last = {"replan.result": str(replan.resolve()), "replan.now": o.value_of(now)} if replan and now else {}
    problem = o.problem_in(instance, changes, last)
    out.check(problem.inputs(), [*(readings or ()), workbook])
    if readings:
        from adtopt.campaign.report.work_lists import check_format

        for path in readings:
            check_format(problem, path)
    if workbook:
        from adtopt.campaign.workbook.result_sheets import check_workbook

        check_workbook(problem, workbook)
    result = adtopt.solve(problem, **how.keywords, threads=threads)
    if readings and result.objective is not None:
        for path in readings:
            adtopt.write_readings(result, path)
    if workbook and result.objective is not None:
        adtopt.write_workbook(result, workbook)
    out.emit(result)
    raise Exit(int(result.objective is None))


def evaluate(
    instance: o.Instance,
    plan: Annotated[Path, Option(help="A plan file or a saved result.", readable=False)],
    changes: o.Changes = None,
    *,
    how: o.SolverFlags,
    out: o.Output,
) -> None:
    """Judge your own plan against the optimum."""
    problem = o.problem_in(instance, changes)
    out.check([*problem.inputs(), plan])
    out.emit(adtopt.evaluate(problem, plan, **how.keywords))


def export(
    instance: o.Instance,
    file: Annotated[Path, Argument(help="A .nl, .gms, .lp or .mps file to write.")],
    changes: o.Changes = None,
    formulation: str | None = Option(None, help="exact or linear. By default, linear for .lp and .mps."),
    epsilon: float = Option(0.01, help="Tolerance of the linear formulation."),
) -> None:
    """Write the Pyomo model for another solver."""
    files = adtopt.export(o.problem_in(instance, changes), file, formulation=formulation, epsilon=epsilon)
    print("Wrote", ", ".join(files))


def example(
    name: str | None = Argument(None, help="The example to print."),
    json: o.Json = False,
    output: Path | None = Option(
        None, metavar="FILE", help="Write a campaign as an .xlsx workbook to fill in; by default lab-quarter."
    ),
) -> None:
    """List the bundled instances, print one, or write a workbook's template."""
    from adtopt.core.files import read_settings
    from adtopt.examples import bundled, path_of

    if output:
        files = list(map(str, _write_template(name or "lab-quarter", output)))
        print(to_json({"files": files}) if json else f"Wrote {', '.join(files)}\n", end="")
        return
    if name:
        path = path_of(name)
        as_json = json and path.suffix == ".toml"
        print(to_json(read_settings(path)) if as_json else path.read_text(encoding="utf-8"), end="")
        return
    tables = {stem: read_settings(path) for stem, path in bundled().items() if path.suffix == ".toml"}
    rows = [
        {"name": stem, "problem": table["problem"], "title": table["name"]} for stem, table in tables.items()
    ]
    print(to_json({"examples": rows}) if json else "\n".join(Table.of("", rows).text()))


def _write_template(name: str, path: Path) -> list[Path]:
    from adtopt.campaign.workbook.template import write_template
    from adtopt.examples import path_of

    problem = adtopt.example(name) if path_of(name).suffix == ".toml" else None
    if not isinstance(problem, adtopt.Campaign) or path.suffix.lower() != ".xlsx":
        raise InputError(
            f"{path}: --output writes a campaign as .xlsx; for other files, use adtopt example {name} > FILE"
        )
    return write_template(problem, path)


def solvers(json: o.Json = False) -> None:
    """Show which solvers work here, each tried with a tiny solve."""
    from adtopt.solvers.registry import survey

    rows = survey()
    print(to_json({"solvers": rows}) if json else "\n".join(Table.of("", rows).text()))


def schema() -> None:
    """Print the JSON Schema of instance files."""
    from adtopt.problems import kinds

    print(to_json(kinds.schema()), end="")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"adtopt {adtopt.__version__}")
        raise Exit


def version(
    _: bool = Option(False, "--version", callback=_show_version, is_eager=True, help="Print the version."),
) -> None:
    """Plan accelerated degradation tests."""
