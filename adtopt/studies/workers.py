"""Run independent jobs here, in local processes, or on a Dask cluster."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import loky

from adtopt.errors import InputError

MAX_WORKERS = 256
_WORTH_STARTING = 6.0  # seconds of work; a new process takes about two to import the solvers
_DIED = "its worker died"

Job = TypeVar("Job")
Done = TypeVar("Done")


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a job that had none."""

    reason: str
    lasting: bool = False  # the same input would fail again


@dataclass(frozen=True)
class Workers:
    """With no `count`, work starts here, and moves to a process for each core once it proves long."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not 1 <= self.count <= MAX_WORKERS:
            raise InputError(f"workers is {self.count}; give a number from 1 to {MAX_WORKERS}")

    def map(
        self, function: Callable[[Job], Done], jobs: Sequence[Job], label: str, risky: bool = False
    ) -> Iterator[tuple[int, Done | Failure]]:
        """Yield (number, result) as jobs finish.

        `risky` jobs never run here unless one worker was asked for.
        """
        with _progress(label, len(jobs)) as advance:
            pairs = (
                self._on_cluster(function, jobs) if self.scheduler else self._locally(function, jobs, risky)
            )
            for pair in pairs:
                advance()
                yield pair

    def _locally(
        self, function: Callable[[Job], Done], jobs: Sequence[Job], risky: bool
    ) -> Iterator[tuple[int, Done | Failure]]:
        count, started, done = self.count or loky.cpu_count(), time.monotonic(), 0
        while done < len(jobs) and (self.count == 1 or not (self.count or risky)):
            left = (time.monotonic() - started) * (len(jobs) - done) / max(1, done)
            if count > 1 and done > 2 and left > _WORTH_STARTING:
                break
            yield done, _guarded(function, jobs[done])
            done += 1
        yield from _in_processes(function, jobs, range(done, len(jobs)), count)

    def _on_cluster(
        self, function: Callable[[Job], Done], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Done | Failure]]:
        try:
            from distributed import Client, as_completed
        except ImportError:
            raise InputError('a scheduler needs Dask; install adtopt with its "dask" extra') from None
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f'scheduler "{self.scheduler}" cannot be reached ({error}); check its address'
            ) from None
        with client:
            numbered = enumerate(jobs)
            numbers = {client.submit(_guarded, function, job, pure=False): number for number, job in numbered}
            for future in as_completed(list(numbers), loop=client.loop):
                try:
                    result = future.result()
                except Exception as error:  # Dask has already retried the job on other workers
                    result = Failure(f"{_DIED} ({type(error).__name__})")
                yield numbers.pop(future), result


def _guarded(function: Callable[[Job], Done], job: Job) -> Done | Failure:
    try:
        return function(job)
    except InputError as error:
        return Failure(str(error), lasting=True)
    except Exception as error:  # one job's fault must not lose the others
        return Failure(f"{type(error).__name__}: {error}")


def _in_processes(
    function: Callable[[Job], Done], jobs: Sequence[Job], numbers: Sequence[int], count: int
) -> Iterator[tuple[int, Done | Failure]]:
    """A dead worker takes the jobs in flight with it, so each of those gets a second try on its own."""
    waiting, finished = iter(numbers), not numbers
    while not finished:
        pool = loky.get_reusable_executor(count, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
        running: dict[Future[Done | Failure], int] = {}
        unsent: list[int] = []
        try:
            while (unsent := list(islice(waiting, 2 * count - len(running)))) or running:
                while unsent:
                    running[pool.submit(_guarded, function, jobs[unsent[0]])] = unsent[0]
                    del unsent[0]
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running[future], future.result()
                    del running[future]
            finished = True
        except BrokenExecutor:
            for number in [*running.values(), *unsent]:
                if len(numbers) > 1:
                    yield from _in_processes(function, jobs, [number], count)
                else:
                    yield number, Failure(_DIED)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    if total < 2 or not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(label, total=total)
        bar.refresh()
        yield lambda: bar.update(task, advance=1, refresh=True)
