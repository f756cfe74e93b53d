"""Show the incumbent, the bound and the gap while a solve runs."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from adtopt.solvers.interface.request import Request

_QUIET_SECONDS = 1.5  # a solve that is quicker than this shows nothing
_REFRESH_SECONDS = 0.25


class _Progress:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.objective = self.bound = math.inf
        self.logged = ""

    def report(self, objective: float, bound: float) -> None:
        self.objective, self.bound = objective, bound
        if self.request.log and (figures := self.figures()) != self.logged:
            self.logged = figures
            print(self.line(), file=sys.stderr, flush=True)

    def figures(self) -> str:
        objective, bound = (f"{x:.6g}" if math.isfinite(x) else "none" for x in (self.objective, self.bound))
        gap = abs(1 - self.bound / self.objective) if 0 < abs(self.objective) < math.inf else math.inf
        return f"incumbent {objective}, bound {bound}, gap " + (f"{gap:.2%}" if gap < math.inf else "open")

    def line(self) -> str:
        return f"adtopt {self.request.clock.elapsed:.1f} s: {self.figures()}"

    def draw_until(self, done: threading.Event) -> None:
        width, pause = 0, _QUIET_SECONDS
        while not done.wait(pause):
            line = self.line().ljust(width)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            width, pause = len(line), _REFRESH_SECONDS
        if width:
            print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    """A Pyomo interface in another thread may have put a stream of its own there, and closed it."""
    try:
        return sys.stderr is not None and sys.stderr.isatty()
    except ValueError:
        return False


@contextmanager
def watched(request: Request, live: bool = True) -> Iterator[Request]:
    """The request, with its progress in the log or, if `live`, on one line of a terminal."""
    progress, done = _Progress(request), threading.Event()
    drawn = (
        live and not request.log and threading.current_thread() is threading.main_thread() and _is_terminal()
    )
    painter = threading.Thread(target=progress.draw_until, args=(done,), daemon=True)
    if drawn:
        painter.start()
    try:
        yield replace(request, report=progress.report)
    finally:
        done.set()
        if drawn:
            painter.join()
