"""CBC, for linear programs with or without integers."""

import math
import re
from pathlib import Path

import numpy as np

from adtopt.solvers.backends import command
from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.interface.logs import log_file
from adtopt.solvers.interface.request import Options, Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

_NUMBER = r"(-?[\d.]+(?:e[-+]?\d+)?)"
_PROGRESS = re.compile(rf"{_NUMBER} best solution, best possible {_NUMBER} ")
_PARTIAL = re.compile(rf"Partial search - best objective \S+ \(best possible {_NUMBER}\)")
_GAP_LEFT = re.compile(rf"Exiting as integer gap of {_NUMBER} ")
_NONE = 1e49  # it prints 1e50 for no solution
_PRINTED = 1e-7  # the relative error of a bound that is read from the log


def version() -> str:
    found = re.search(r"Version: *(\S+)", command.ask("cbc", "-quit"))
    return found[1] if found else "unknown"


def check(options: Options) -> None:
    for key, value in options.items():
        answer = command.ask("cbc", *_arguments({key: value}), "-quit")
        if re.search(r"No match for|Multiple matches|Short match", answer):
            raise unknown("cbc", key)
        if re.search(r"is illegal|Possible options|valid range", answer):
            raise refused("cbc", key, value)


def _arguments(options: Options) -> list[str]:
    words = {key: ("off", "on")[x] if isinstance(x, bool) else x for key, x in options.items()}
    return [word for key, value in words.items() for word in (f"-{key}", str(value))]


def solve(scaled: Scaled, request: Request) -> Outcome:
    # By default it ignores solutions that are better by less than 1e-5.
    settings: dict[str, str | float] = {"ratioGap": request.gap, "increment": 1e-9, "timeMode": "elapsed"}
    if request.clock.remaining < math.inf:
        settings["seconds"] = max(request.clock.remaining, 1e-3)

    def watch(news: str) -> None:
        for objective, bound in _PROGRESS.findall(news)[-1:]:
            request.report(float(objective) if float(objective) < _NONE else math.inf, float(bound))

    with log_file(request.log) as log:
        folder = log.path.parent
        command.write_model(scaled, folder)
        arguments = [*_arguments({**settings, **request.options}), "-import", command.MODEL]
        arguments += _warm_start(scaled, folder)
        arguments += ["-solve", "-solution", "answer.txt", "-saveSolution", "answer.bin"]
        command.run("cbc", arguments, log, request.clock, watch)
        return _outcome(scaled, folder, log.text)


def _warm_start(scaled: Scaled, folder: Path) -> list[str]:
    if scaled.start is None or not (known := np.flatnonzero(scaled.integer & np.isfinite(scaled.start))).size:
        return []
    (folder / "start.txt").write_text("".join(f"{k} c{k} {scaled.start[k]:.0f}\n" for k in known))
    return ["-mipstart", "start.txt"]


def _outcome(scaled: Scaled, folder: Path, log: str) -> Outcome:
    if not (folder / "answer.bin").exists():
        return Outcome(remark="CBC ended without an answer; its log says why")
    status = (folder / "answer.txt").read_text().partition("\n")[0].lower()
    if "unbounded" in status or ("infeasible" in status and "unbounded" in log.lower() and scaled.cost.any()):
        return Outcome(unbounded=True)
    if "infeasible" in status:
        return Outcome(bound=math.inf)

    outcome = Outcome()
    if "no integer solution" not in status and (status.startswith("optimal") or scaled.integer.any()):
        values = _values(folder / "answer.bin")[: len(scaled.cost)]
        outcome.consider(float(scaled.cost @ values + scaled.offset), values)
    if status.startswith("optimal"):  # which it also says when it stops at the gap
        outcome.bound = outcome.objective - max(map(float, _GAP_LEFT.findall(log)), default=0.0)
    elif bounds := _PARTIAL.findall(log):
        outcome.bound = float(bounds[-1]) - _PRINTED * abs(float(bounds[-1]))
        outcome.remark = "CBC stopped at a limit"
    return outcome


def _values(path: Path) -> np.ndarray:
    """The binary file has every digit: two counts, the objective, two numbers for each row, the columns."""
    data = path.read_bytes()
    rows, columns = np.frombuffer(data, np.int32, count=2).tolist()
    return np.frombuffer(data, np.float64, offset=8)[1 + 2 * rows :][:columns].copy()
