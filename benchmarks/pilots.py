"""Fits of simulated pilot files: time and memory against the number of readings."""

import tempfile
from pathlib import Path

import numpy as np

import adtopt
from benchmarks.measure import Figure, in_fresh_process, seconds
from tests import simulated


def fitted(path):
    adtopt.fit(simulated.constant_stress(np.random.default_rng(0)), **simulated.SCALE)  # the imports
    return seconds(lambda: adtopt.fit(path, **simulated.SCALE), 2) if path else 0


def run():
    base, found = in_fresh_process(fitted, None)[1], []
    with tempfile.TemporaryDirectory() as folder:
        for readings in (100_000, 1_000_000):
            data = simulated.constant_stress(
                np.random.default_rng(0),
                units=readings // 100,
                levels=(55, 70, 85, 100),
                times=24 * np.arange(1, 26),
            )
            data.round(5).to_csv(path := Path(folder) / "pilot.csv", index=False)
            found.append(in_fresh_process(fitted, path))
    (small_time, small_memory), (time, memory) = found
    yield Figure("1,000,000 readings ÷ 100,000: time", time / small_time, at_most=13)
    yield Figure(
        "The same: memory above that of the imports", (memory - base) / (small_memory - base), at_most=13
    )
    yield Figure("1,000,000 readings, twelve models: seconds", time)
    yield Figure("Its memory (MB)", memory)
