"""The command line: arguments in, one library call, text out."""

import io
import os
import sys
from collections.abc import Callable, Sequence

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
_COMMANDS: list[Callable[..., None]] = [plans.solve, plans.evaluate, fit_command.fit]
_COMMANDS += [studies.simulate, studies.sensitivity, studies.frontier, studies.sweep]
_COMMANDS += [plans.export, plans.example, plans.solvers, plans.schema]
for command in _COMMANDS:
    app.command()(command)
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
