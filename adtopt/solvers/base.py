"""What every solver is asked, and what it answers."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from adtopt.errors import InputError

Status = Literal["optimal", "locally_optimal", "feasible", "infeasible", "no_solution"]
DEFAULT_GAP = 1e-3
ROUNDING = 1e-9  # a relative gap this small is floating-point noise


class Clock:
    """The time left for one solve, and whether the user has pressed Ctrl-C."""

    def __init__(self, limit: float | None = None, parent: "Clock | None" = None) -> None:
        self.started = time.monotonic()
        self.deadline: float = self.started + (math.inf if limit is None else limit)
        self._stop: threading.Event = parent._stop if parent else threading.Event()
        if parent:
            self.deadline = min(self.deadline, parent.deadline)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - time.monotonic())

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    @property
    def stopped(self) -> str | None:
        """Why work must stop, or None while it may go on."""
        return "interrupted" if self.interrupted else None if self.remaining else "time limit"

    def interrupt(self) -> None:
        self._stop.set()

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let a first Ctrl-C end the solve with its best plan. A second one raises as usual."""
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return

        def handle(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass(frozen=True)
class Request:
    """Which solver to use, how close to prove the answer, and for how long to try."""

    solver: str | None = None
    gap: float = DEFAULT_GAP
    clock: Clock = field(default_factory=Clock)
    heuristics: bool = True  # False where branching finds solutions faster than sub-MIP searches do

    @classmethod
    def checked(cls, solver: str | None, gap: float | None, time_limit: float | None) -> "Request":
        gap = DEFAULT_GAP if gap is None else gap
        if not 0 <= gap < 1:
            raise InputError(f"gap is {gap}; give a fraction from 0 up to 1, such as 0.001 for 0.1 %")
        if time_limit is not None and not time_limit >= 0:
            raise InputError(f"the time limit is {time_limit}; give a number of seconds, zero or more")
        return cls(solver.strip().lower() if solver else None, gap, Clock(time_limit))


@dataclass
class Outcome:
    """What a solver found and proved, with the objective turned into one to minimise.

    An infinite `objective` means no solution, and a `bound` of +inf a proof that there is none.
    """

    objective: float = math.inf
    bound: float = -math.inf
    values: np.ndarray | None = None
    local: bool = False  # a local method has converged here
    remark: str | None = None  # why it stopped, unless that was the gap or the clock
    reduced_costs: np.ndarray | None = None
    duals: np.ndarray | None = None  # of the linear constraints, as they were written
    relaxed_values: np.ndarray | None = None  # the best point of a relaxation, which may break constraints

    @property
    def found(self) -> bool:
        return self.objective < math.inf

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf and not self.found

    def within(self, gap: float) -> bool:
        return self.found and relative_gap(self.objective, self.bound) <= gap + ROUNDING

    def status(self, gap: float) -> Status:
        if not self.found:
            return "infeasible" if self.infeasible else "no_solution"
        return "optimal" if self.within(gap) else "locally_optimal" if self.local else "feasible"


def relative_gap(objective: float, bound: float) -> float:
    """How far a minimised objective may lie above the optimum, as a share of itself."""
    if bound >= objective:
        return 0.0
    if objective == 0:
        return 0.0 if bound > -ROUNDING else math.inf
    return (objective - bound) / abs(objective)
