"""The variance of the acceptance time, for the block and for its relaxation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.errors import InputError
from adtopt.problems.shared.blocks import define, put_all
from adtopt.problems.shared.boxes import BoxRelaxation
from adtopt.problems.shared.schedules import INSPECTIONS, STEPS, UNITS, Schedules, as_boxes
from adtopt.problems.shared.screening import Start
from adtopt.solvers.expressions import dot
from adtopt.theory.acceptance import stretch

MAX_CHOICES = 20_000  # numbers of readings in one block


@dataclass(frozen=True, eq=False)
class Losses:
    """With n units, each read m times at intervals h, inverting the information leaves

        loss = fixed + (a1² / (k·m^γ) + a2² / 2m + miss² / (k·D_m + S_m / 2)) / n

    Here k = (η/σ)²·h^γ, miss = a3 − a1·ln(h·m) − a2·(ln h + ρ_m) / 2, and a = (∂/∂ln η, ∂/∂ln σ, ∂/∂γ) ln t*.
    Reading j has the slope ∂ ln(j^γ − (j−1)^γ) / ∂γ. Over m readings, ρ_m is their mean, S_m their sum of
    squares, and D_m that sum weighted by j^γ − (j−1)^γ.
    """

    fixed: float  # from the standard test
    a: tuple[float, float, float]
    signal: float  # (η/σ)²
    power: float
    most: int

    @cached_property
    def tables(self) -> np.ndarray:
        """ρ_m, S_m and D_m, in the column m − 1."""
        m = np.arange(1.0, self.most + 1)
        length, slope = stretch(m - 1, m, self.power)
        mean = slope.cumsum() / m
        weighted = (length * slope**2).cumsum() - m**self.power * np.log(m) ** 2
        return np.array([mean, (slope**2).cumsum() - m * mean**2, weighted])

    def miss(self, interval: Any, m: Any, mean_slope: Any, log: Any = np.log) -> Any:
        a1, a2, a3 = self.a
        return a3 - a1 * log(m) - a2 / 2 * mean_slope - (a1 + a2 / 2) * log(interval)

    def per_unit(self, interval: Any, m: Any, miss: Any, scatter: Any, weighted: Any) -> Any:
        k = self.signal * interval**self.power
        return (
            self.a[0] ** 2 / (k * m**self.power)
            + self.a[1] ** 2 / (2 * m)
            + miss**2 / (k * weighted + scatter / 2)
        )

    def floors(self, space: Schedules, boxes: np.ndarray) -> np.ndarray:
        """More readings and units never hurt, and a longer interval can hurt only through `miss`."""
        m, intervals = boxes[:, INSPECTIONS, 1], space.time_step * boxes[:, STEPS].T
        mean_slope, scatter, weighted = self.tables[:, m.astype(int) - 1]
        misses = self.miss(intervals, m, mean_slope)
        least = np.where(misses[0] * misses[1] > 0, np.abs(misses).min(axis=0), 0)
        return self.fixed + self.per_unit(intervals[1], m, least, scatter, weighted) / boxes[:, UNITS, 1]

    def best_of(self, space: Schedules, schedules: np.ndarray) -> Start:
        losses = self.floors(space, as_boxes(schedules))
        return Start(schedules[losses.argmin()], float(losses.min()))

    def near(self, start: Start) -> "Losses":
        return self


def add_precision(block: Any, losses: Losses) -> None:
    """The loss of `Losses`.

    The sums over readings depend on m alone, so one binary for each m looks them up.
    """
    counts = range(block.inspections.lb, block.inspections.ub + 1)
    if len(counts) > MAX_CHOICES:
        raise InputError(
            f"a block takes up to {MAX_CHOICES:,} numbers of readings, not {len(counts):,}; "
            "set test.max_inspections"
        )
    block.units = pyo.Expression(expr=block.total_units)
    block.precision = part = pyo.Block()
    part.reads = pyo.Var(counts, within=pyo.Binary)
    reads = list(part.reads.values())
    part.one_count = pyo.Constraint(expr=dot(np.ones(len(reads)), reads) == 1)
    part.count = pyo.Constraint(expr=dot(counts, reads) - block.inspections == 0)
    mean_slope, scatter, weighted = (
        define(part, name, dot(row, reads), (float(row.min()), float(row.max())))
        for name, row in zip(
            ("mean_slope", "scatter", "weighted_scatter"), losses.tables[:, np.array(counts) - 1], strict=True
        )
    )
    miss = define(part, "miss", losses.miss(block.interval, block.inspections, mean_slope, pyo.log))
    per_unit = losses.per_unit(block.interval, block.inspections, miss, scatter, weighted)
    block.relative_loss = pyo.Var(bounds=(0, None))
    part.loss_definition = pyo.Constraint(
        expr=block.relative_loss
        == (losses.fixed + per_unit / block.total_units) / pyo.value(block.reference_loss)
    )


def assign_reads(block: Any) -> None:
    reads = block.precision.reads
    put_all(reads, np.array(list(reads)) == block.inspections.value)


class ScheduleBoxes(BoxRelaxation):
    """The schedule is the only decision."""

    def assign_rest(self, start: Start) -> None:
        assign_reads(self.block)
