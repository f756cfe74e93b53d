"""Timing and memory, for ratios within one run."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self):
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )

    def __str__(self):
        ends = {"≥": self.at_least, "≤": self.at_most}
        aim = ", ".join(f"{sign} {end:g}" for sign, end in ends.items() if end is not None)
        value = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {value} | {aim}{'' if self.met else ' (missed)'} |"


def seconds(work, repeats=5):
    """The least of several runs, so that the first one's imports do not count."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def _with_peak(work, arguments):
    value = work(*arguments)
    if sys.platform == "linux":  # there, ru_maxrss starts from the parent's
        lines = Path("/proc/self/status").read_text().splitlines()
        return value, next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def fresh_processes(count):
    """Spawned, so that they have none of this one's memory."""
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def in_fresh_process(work, *arguments):
    """What `work` returns, and the peak resident megabytes of a process that does nothing else."""
    with fresh_processes(1) as pool:
        return pool.submit(_with_peak, work, arguments).result()
