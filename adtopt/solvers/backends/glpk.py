"""GLPK, for linear programs with or without integers."""

import math
import re
from pathlib import Path

import numpy as np

from adtopt.solvers.backends import command
from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.interface.logs import log_file
from adtopt.solvers.interface.request import Options, Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

_NUMBER = r"-?\d\.\d+e[-+]\d+"
_PROGRESS = re.compile(rf"(?:mip =|>>>>>) +({_NUMBER}|not found yet) +>= +({_NUMBER}) ")
_PRINTED = 1e-9  # the relative error of a bound that is read from the log


def version() -> str:
    return command.ask("glpsol", "--version").partition("\n")[0].split()[-1]


def check(options: Options) -> None:
    for key, value in options.items():
        answer = command.ask("glpsol", *_arguments({key: True if value is False else value}))
        if "Invalid option" in answer:
            raise unknown("glpk", key, re.findall(r"--(\w+)", command.ask("glpsol", "--help")))
        if "No input problem file" not in answer:
            raise refused("glpk", key, value)


def _arguments(options: Options) -> list[str]:
    """A flag such as --cuts takes no value, and is given as true."""
    words = []
    for key, value in options.items():
        if value is not False:
            words += [f"--{key}"] if value is True else [f"--{key}", str(value)]
    return words


def solve(scaled: Scaled, request: Request) -> Outcome:
    settings: dict[str, str | float] = {"mipgap": request.gap}
    if request.clock.remaining < math.inf:
        settings["tmlim"] = math.ceil(min(request.clock.remaining, 1e6))

    def watch(news: str) -> None:
        for objective, bound in _PROGRESS.findall(news)[-1:]:
            request.report(math.inf if objective == "not found yet" else float(objective), float(bound))

    with log_file(request.log) as log:
        folder = log.path.parent
        command.write_model(scaled, folder)
        # Ctrl-C kills it, so it saves each incumbent as it goes.
        arguments = ["--freemps", command.MODEL, "--write", "answer.txt", "--save", "incumbent-*.txt"]
        options = _arguments({**settings, **request.options})
        command.run("glpsol", [*arguments, *options], log, request.clock, watch)
        return _outcome(scaled, folder, log.text)


def _outcome(scaled: Scaled, folder: Path, log: str) -> Outcome:
    if re.search("NO DUAL FEASIBLE|UNBOUNDED", log):
        return Outcome(unbounded=True)
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE", log):
        return Outcome(bound=math.inf)
    outcome = Outcome()
    incumbents = sorted(folder.glob("incumbent-*.txt"), key=lambda path: int(path.stem.partition("-")[2]))
    for path in [*incumbents[-2:], folder / "answer.txt"]:
        status, values = _read(path, len(scaled.cost))
        if status in ("o", "f", "ff"):
            outcome.consider(float(scaled.cost @ values + scaled.offset), values)
    if status in ("o", "ff"):
        outcome.bound = outcome.objective
    elif progress := _PROGRESS.findall(log):
        outcome.bound = float(progress[-1][1]) - _PRINTED * abs(float(progress[-1][1]))
    elif not outcome.found:
        outcome.remark = "GLPK ended without an answer; its log says why"
    return outcome


def _read(path: Path, count: int) -> tuple[str, np.ndarray]:
    """The status letters and the columns of a solution file, or no letters if it is not complete.

    A MIP is optimal (o) or feasible (f). An LP that is primal and dual feasible (ff) is optimal.
    """
    lines = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
    if ["e", "o", "f"] not in lines:
        return "", np.empty(0)
    _, kind, _, _, *letters, _ = next(line for line in lines if line[0] == "s")
    values = [float(line[3 if kind == "bas" else 2]) for line in lines if line[0] == "j"]
    return ("ff" if kind == "ipt" and letters == ["o"] else "".join(letters)), np.array(values[:count])
