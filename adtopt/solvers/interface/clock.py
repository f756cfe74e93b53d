"""The time limit of a solve, and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TypeVar

SHORT_STEP = 0.3  # seconds; a step that takes less is finished whatever the limit, since it may bring a plan

Item = TypeVar("Item")


class OutOfTime(Exception):
    """The work must end now. Whoever catches this returns the plans and the bound that there are."""


@dataclass
class _Shared:
    """What a clock has in common with its parent."""

    interrupted: bool = False
    waited: float = 0.0


class Clock:
    """The time left for one solve, and whether the user has pressed Ctrl-C."""

    def __init__(self, limit: float | None = None, parent: "Clock | None" = None) -> None:
        self._shared: _Shared = parent._shared if parent else _Shared()
        self.started = self._now()
        self.deadline: float = self.started + (math.inf if limit is None else limit)
        if parent:
            self.deadline = min(self.deadline, parent.deadline)

    def _now(self) -> float:
        return time.monotonic() - self._shared.waited

    @property
    def elapsed(self) -> float:
        return self._now() - self.started

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - self._now())

    @property
    def interrupted(self) -> bool:
        return self._shared.interrupted

    @property
    def stopped(self) -> str | None:
        """Why work must stop, or None while it may go on."""
        return "interrupted" if self.interrupted else None if self.remaining else "time limit"

    def portion(self, share: float) -> "Clock":
        """One with that share of the time that is left."""
        return Clock(share * self.remaining, self)

    def interrupt(self) -> None:
        self._shared.interrupted = True

    @contextmanager
    def taking_turn(self, lock: AbstractContextManager[object]) -> Iterator[None]:
        """Hold the lock of a solver that serves one thread at a time. The clock stands still in the queue."""
        asked = time.monotonic()
        with lock:
            self._shared.waited += time.monotonic() - asked
            yield

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let a first Ctrl-C end the solve with its best plan. A second one raises as usual."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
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


class Step:
    """Work that is of no use until it is done, such as building a model. It is given up at the time limit."""

    def __init__(self, clock: Clock | None = None) -> None:
        """With no clock, it is never given up."""
        self.clock = clock
        self.safe_until = math.inf if clock is None else time.monotonic() + SHORT_STEP

    def check(self) -> None:
        if time.monotonic() > self.safe_until and self.clock and self.clock.stopped:
            raise OutOfTime

    def over(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            self.check()
            yield item
