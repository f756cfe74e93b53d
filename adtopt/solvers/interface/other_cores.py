"""Processes that work beside a search, which must be able to do without their results.

They are plain child processes on pipes. A pool's queues leak their semaphores when it is stopped mid-work.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import IO, Any, Generic, TypeVar, cast

from adtopt.solvers.interface.clock import Clock

DEFAULT_CORES = 2
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
POLL, GRACE = 0.05, 0.3  # seconds: between two looks at the clock, and for a result to arrive after it stops

Done = TypeVar("Done")


def _default_cores() -> int:
    """A worker of someone's pool has only its own."""
    from loky import cpu_count  # it knows the limits of a container, and is slow to import

    return 1 if multiprocessing.parent_process() else min(DEFAULT_CORES, cpu_count())


class OtherCores(Generic[Done]):
    """Their processes start with the first work, and take a second to be ready."""

    def __init__(self, threads: int | None) -> None:
        has_an_interpreter = sys.executable and not getattr(sys, "frozen", False)
        self.count = (threads or _default_cores()) - 1 if has_an_interpreter else 0
        self._processes: list[subprocess.Popen[bytes]] = []
        self._messengers = ThreadPoolExecutor(max(1, self.count))
        self._running: list[Future[Done | None]] = []

    def begin(self, work: Callable[..., Done], clock: Clock, *arguments: Any) -> None:
        """On one that is idle. The work gets copies of the arguments, and a clock with the same end."""
        if len(self._running) == len(self._processes):
            try:
                self._processes.append(_started())
            except OSError:
                return
        message = pickle.dumps((work, arguments, time.time() + clock.remaining))
        self._running.append(self._messengers.submit(_asked, self._processes[len(self._running)], message))

    def results(self, clock: Clock) -> list[Done]:
        """In the order in which they were begun. After one that is late or lost, the search goes on alone."""
        running, self._running = self._running, []
        while wait(running, POLL).not_done and not clock.stopped:
            pass
        wait(running, 0 if clock.interrupted else GRACE)
        found = [done for future in running if future.done() and (done := future.result()) is not None]
        if len(found) < len(running):
            self.close()
        return found

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        self._messengers.shutdown()
        for process in self._processes:
            with contextlib.suppress(OSError), process:  # closes its pipes, and waits for its end
                pass
        self._processes, self.count = [], 0


def _started() -> "subprocess.Popen[bytes]":
    """It finds the modules that this process does, and no others."""
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    return subprocess.Popen([sys.executable, "-P", "-m", __name__], env=environment, **pipes)


def _asked(process: "subprocess.Popen[bytes]", message: bytes) -> Any:
    """Its answer, or None if it has ended."""
    to_it, from_it = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
    try:
        to_it.write(message)
        to_it.flush()
        return pickle.load(from_it)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def _serve() -> None:
    """Until the search stops it, or has gone itself, which ends the input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the search sees to Ctrl-C
    while True:
        work, arguments, deadline = pickle.load(sys.stdin.buffer)
        pickle.dump(work(*arguments, Clock(max(0.0, deadline - time.time()))), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
