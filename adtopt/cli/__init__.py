"""The command line: arguments in, one library call, text out."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from functools import wraps
from inspect import Signature, signature
from typing import Any

import typer

from adtopt.cli import fit_command
from adtopt.cli import plan_commands as plans
from adtopt.cli import study_commands as studies
from adtopt.core.document import to_json
from adtopt.errors import InputError, NoPlanFound

app = typer.Typer(
    help="Plan accelerated degradation tests.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with a flag for each field of any parameter that is a dataclass."""
    parameters = signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }
    fields = {name: signature(group).parameters for name, group in groups.items()}
    flags = [flag for name, each in parameters.items() for flag in fields.get(name, {name: each}).values()]

    @wraps(command)
    def run(**given: object) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in fields[name]})
        command(**given)

    vars(run)["__signature__"] = Signature([flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags])
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


_COMMANDS: list[Callable[..., None]] = [plans.solve, plans.evaluate, fit_command.fit]
_COMMANDS += [studies.simulate, studies.sensitivity, studies.frontier, studies.sweep]
_COMMANDS += [plans.export, plans.example, plans.solvers, plans.schema]
for command in _COMMANDS:
    app.command()(_with_flags(command))
app.callback()(plans.version)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 for a plan, 1 for none, and 2 for bad input."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="adtopt")
    except InputError as error:
        print(error, file=sys.stderr)
        if "--json" in arguments:
            print(to_json({"error": str(error)}), end="")
        sys.exit(1 if isinstance(error, NoPlanFound) else 2)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
