"""The rows that put the loadings and the readings of a model in working time.

Each run chooses one of the ranges of start that suit its pattern of readings. Within a range, the day of each
reading is known, and so is what it adds to the daily load.
"""

import math
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from adtopt.campaign.lab.daily import full_readings, rounded_limits, rounded_shares
from adtopt.campaign.lab.profile import TOLERANCE, ResourceProfile
from adtopt.campaign.model.model import CampaignModel, RunOf
from adtopt.solvers.interface.expressions import Expr, dot

NEARBY = 4  # days by which a run may move, if the order is fixed


class WorkingHours:
    def __init__(self, milp: CampaignModel) -> None:
        self.milp, lab = milp, milp.lab
        self.windows = lab.patterns.windows(max(map(milp.latest_end, milp.runs), default=0.0))
        self.rows = {run: self._rows(run) for run in milp.runs}

    def _rows(self, run: RunOf) -> dict[int, np.ndarray]:
        """The windows that are open to the run, for each of its patterns."""
        milp, windows, found = self.milp, self.windows, {}
        own, time = milp.columns[run[0]], milp.lab.time
        assert time is not None
        for pattern in np.unique(own.plans.pattern[run[1], own.exists[run[1]]]).tolist():
            earliest, latest = own.job.release, milp.latest_end(run) - milp.lab.patterns.lengths[pattern]
            if milp.order:
                start = milp.order[run][0].start
                earliest = max(earliest, start - NEARBY * time.day)
                latest = min(latest, start + NEARBY * time.day)
            rows, slack = np.arange(*windows.first[pattern : pattern + 2]), TOLERANCE * milp.latest_end(run)
            found[pattern] = rows[
                (windows.high[rows] >= earliest - slack) & (windows.low[rows] <= latest + slack)
            ]
        return found

    def __len__(self) -> int:
        return sum(len(rows) for own in self.rows.values() for rows in own.values())

    def add(self) -> None:
        milp, windows, model = self.milp, self.windows, self.milp.model
        model.calendar = calendar = pyo.Block()
        slots = [
            (*run, row) for run, own in self.rows.items() for rows in own.values() for row in rows.tolist()
        ]
        calendar.starts_in = pyo.Var(slots, within=pyo.Binary)
        calendar.one_window, calendar.in_window = pyo.ConstraintList(), pyo.ConstraintList()
        for run, by_pattern in self.rows.items():
            own = milp.columns[run[0]]
            for pattern, rows in by_pattern.items():
                has_it = (own.plans.pattern[run[1]] == pattern) & own.exists[run[1]]
                calendar.one_window.add(sum(self.choices(run, rows)) == milp.of_plan(run[0], has_it))
            rows = np.concatenate(list(by_pattern.values()))
            choices, start = self.choices(run, rows), model.start[run]
            calendar.in_window.add(start >= dot(windows.low[rows], choices))
            calendar.in_window.add(start <= dot(windows.high[rows], choices) + start.ub * milp.is_absent(run))
        if milp.lab.most_readings < math.inf:
            self._add_daily_limit()

    def choices(self, run: RunOf, rows: np.ndarray) -> list[Expr]:
        return [self.milp.model.calendar.starts_in[*run, row] for row in rows.tolist()]

    def _add_daily_limit(self) -> None:
        """The readings of each day, with those of the runs that have started, keep to the limit.

        If the order is free, so do their rounded shares, which bring the linear relaxation closer.
        """
        milp, calendar, most = self.milp, self.milp.model.calendar, self.milp.lab.most_readings
        calendar.size_in = pyo.VarList(within=pyo.NonNegativeReals)
        calendar.whole_size, calendar.daily_limit = pyo.ConstraintList(), pyo.ConstraintList()
        units = {run: milp.columns[run[0]].plans.units[run[1]] for run in self.rows}
        left = ResourceProfile(milp.lab).readings_left(self.windows.readings.shape[1])
        self._limit_days(units, self.windows.readings, left)
        for k, limits in enumerate(rounded_limits(left, most) if milp.order is None else ()):
            shares = {run: rounded_shares(own, most)[k] for run, own in units.items()}
            self._limit_days(shares, full_readings(self.windows), limits)

    def _limit_days(
        self, sizes: dict[RunOf, np.ndarray], readings: sparse.csr_array, limits: np.ndarray
    ) -> None:
        """A run has one of the `sizes`, by its plan. It all lies in the window that the run has chosen."""
        milp, calendar = self.milp, self.milp.model.calendar
        daily: dict[int, list[tuple[float, Expr]]] = defaultdict(list)
        for run, by_pattern in self.rows.items():
            plans = milp.columns[run[0]].plans
            for pattern, rows in by_pattern.items():
                has_it = (plans.pattern[run[1]] == pattern) & (plans.units[run[1]] > 0)
                inside = self._size_in(run, rows, sizes[run], has_it)
                for row, size in zip(rows.tolist(), inside, strict=False):
                    own = slice(*readings.indptr[row : row + 2])
                    for day, times in zip(
                        readings.indices[own].tolist(), readings.data[own].tolist(), strict=True
                    ):
                        daily[day] += [(times, size)] if times else []
        for day, terms in sorted(daily.items()):
            if terms:
                calendar.daily_limit.add(sum(times * size for times, size in terms) <= float(limits[day]))

    def _size_in(self, run: RunOf, rows: np.ndarray, sizes: np.ndarray, plans: np.ndarray) -> list[Expr]:
        """The run's size in each window of the pattern that these plans have. Empty if that is always 0."""
        calendar = self.milp.model.calendar
        least = float(sizes[plans].min())
        most = float(sizes[plans].max())
        if least == most or not len(rows):
            return [most * chosen for chosen in self.choices(run, rows) if most]
        extra = [calendar.size_in.add() for _ in rows]
        calendar.whole_size.add(sum(extra) == self.milp.of_plan(run[0], (sizes - least) * plans))
        for own, chosen in zip(extra, self.choices(run, rows), strict=True):
            calendar.whole_size.add(own <= (most - least) * chosen)
        return [least * chosen + own for own, chosen in zip(extra, self.choices(run, rows), strict=True)]

    def opening(self, run: RunOf) -> float:
        """When the window that the solver chose for the run begins."""
        rows = np.concatenate(list(self.rows[run].values()))
        return float(self.windows.low[rows[np.argmax([own.value for own in self.choices(run, rows)])]])
