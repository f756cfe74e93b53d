"""The rows that put the loadings and the readings of a timetable in working time.

Each run chooses one of the ranges of start that suit its pattern of readings. Within a range, the day of each
reading is known, and so is what it adds to the daily load.
"""

import math
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from adtopt.lab.diary import DUST, Diary
from adtopt.problems.campaign.model import RunOf, Timetable
from adtopt.solvers.expressions import Expr, dot

NEARBY = 4  # days by which a run may move, if the order is fixed


class WorkingHours:
    def __init__(self, table: Timetable) -> None:
        self.table, lab = table, table.lab
        self.windows = lab.patterns.windows(max(map(table.latest_end, table.runs), default=0.0))
        self.rows = {run: self._rows(run) for run in table.runs}

    def _rows(self, run: RunOf) -> dict[int, np.ndarray]:
        """The windows that are open to the run, for each of its patterns."""
        table, windows, found = self.table, self.windows, {}
        own, time = table.columns[run[0]], table.lab.time
        assert time is not None
        for pattern in np.unique(own.plans.pattern[run[1], own.exists[run[1]]]).tolist():
            earliest, latest = own.job.release, table.latest_end(run) - table.lab.patterns.lengths[pattern]
            if table.order:
                start = table.order[run][0].start
                earliest, latest = (
                    max(earliest, start - NEARBY * time.day),
                    min(latest, start + NEARBY * time.day),
                )
            rows, slack = np.arange(*windows.first[pattern : pattern + 2]), DUST * table.latest_end(run)
            found[pattern] = rows[
                (windows.high[rows] >= earliest - slack) & (windows.low[rows] <= latest + slack)
            ]
        return found

    def __len__(self) -> int:
        return sum(len(rows) for own in self.rows.values() for rows in own.values())

    def add(self) -> None:
        table, windows, model = self.table, self.windows, self.table.model
        model.calendar = calendar = pyo.Block()
        slots = [
            (*run, row) for run, own in self.rows.items() for rows in own.values() for row in rows.tolist()
        ]
        calendar.starts_in = pyo.Var(slots, within=pyo.Binary)
        calendar.one_window, calendar.in_window = pyo.ConstraintList(), pyo.ConstraintList()
        for run, by_pattern in self.rows.items():
            own = table.columns[run[0]]
            for pattern, rows in by_pattern.items():
                has_it = (own.plans.pattern[run[1]] == pattern) & own.exists[run[1]]
                calendar.one_window.add(sum(self._choices(run, rows)) == table.of_plan(run[0], has_it))
            rows = np.concatenate(list(by_pattern.values()))
            choices, start = self._choices(run, rows), model.start[run]
            calendar.in_window.add(start >= dot(windows.low[rows], choices))
            calendar.in_window.add(
                start <= dot(windows.high[rows], choices) + start.ub * table.is_absent(run)
            )
        if table.lab.most_readings < math.inf:
            calendar.units_in = pyo.Var(slots, within=pyo.NonNegativeReals)
            self._add_daily_limit()

    def _choices(self, run: RunOf, rows: np.ndarray) -> list[Expr]:
        return [self.table.model.calendar.starts_in[*run, row] for row in rows.tolist()]

    def _add_daily_limit(self) -> None:
        """The readings of each day, with those of the runs that have started, keep to the limit."""
        table, calendar, readings = self.table, self.table.model.calendar, self.windows.readings
        calendar.all_units, calendar.daily_limit = pyo.ConstraintList(), pyo.ConstraintList()
        daily: dict[int, list[tuple[float, Expr]]] = defaultdict(list)
        for run, by_pattern in self.rows.items():
            plans = table.columns[run[0]].plans
            for pattern, rows in by_pattern.items():
                units = plans.units[run[1]] * (plans.pattern[run[1]] == pattern)
                inside = [calendar.units_in[*run, row] for row in rows.tolist()]
                calendar.all_units.add(sum(inside) == table.of_plan(run[0], units))
                for row, variable, chosen in zip(
                    rows.tolist(), inside, self._choices(run, rows), strict=True
                ):
                    calendar.all_units.add(variable <= int(units.max()) * chosen)
                    own = slice(*readings.indptr[row : row + 2])
                    for day, share in zip(
                        readings.indices[own].tolist(), readings.data[own].tolist(), strict=True
                    ):
                        daily[day].append((share, variable))
        left = Diary(table.lab).readings_left(readings.shape[1])
        for day, terms in sorted(daily.items()):
            calendar.daily_limit.add(dot(*zip(*terms, strict=True)) <= float(left[day]))

    def opening(self, run: RunOf) -> float:
        """When the window that the solver chose for the run begins."""
        rows = np.concatenate(list(self.rows[run].values()))
        return float(self.windows.low[rows[np.argmax([own.value for own in self._choices(run, rows)])]])
