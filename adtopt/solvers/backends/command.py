"""Run a solver that is a program of its own, on an MPS file.

Pyomo's interfaces to these share their scratch files between threads, cannot be interrupted, and misread some
stops as proofs.
"""

import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyomo.common import Executable

from adtopt.solvers.backends import highs
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.logs import LogFile
from adtopt.solvers.numerics.scaled import Scaled

MODEL = "model.mps"
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0  # past the time limit, after which a solver is told to stop
_PATIENCE_SECONDS = 5.0  # after that, until it is killed


def path_of(name: str) -> str:
    """Where Pyomo finds a program: on the PATH, or in its own folder of them."""
    if (path := Executable(name).path()) is None:
        raise FileNotFoundError(name)
    return path


def ask(name: str, *arguments: str) -> str:
    """What a program prints for a question that needs no model."""
    command = [path_of(name), *arguments]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    return done.stdout + done.stderr


def write_model(scaled: Scaled, folder: Path) -> None:
    """Write the columns as c0, c1 and so on.

    Readers disagree on the sign of a constant in the objective, so a last column carries that. A last row
    holds it at 1, since they stumble at a model without rows too.
    """
    model = highs.load(replace(scaled, offset=0.0))
    model.addCol(scaled.offset, 0, np.inf, 0, np.array([], np.int32), np.array([]))
    model.addRow(1, 1, 1, np.array([len(scaled.cost)], np.int32), np.ones(1))
    model.writeModel(str(folder / MODEL))


def run(
    name: str, arguments: Sequence[str], log: LogFile, clock: Clock, watch: Callable[[str], None]
) -> None:
    """Run a program in the folder of its log, and let `watch` read along. Ctrl-C is passed on to it."""
    overdue, hopeless = Clock(clock.remaining + _GRACE_SECONDS), None
    with (
        log.path.open("a") as output,
        subprocess.Popen(
            [path_of(name), *arguments],
            cwd=log.path.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        ) as process,
    ):
        try:
            while not _has_ended(process) and not (hopeless and hopeless.stopped):
                watch(log.follow())
                if hopeless is None and (clock.interrupted or overdue.stopped):
                    process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
                    hopeless = Clock(_PATIENCE_SECONDS)
        finally:
            process.kill()
    watch(log.follow())


def _has_ended(process: subprocess.Popen[bytes]) -> bool:
    try:
        process.wait(_POLL_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return True
