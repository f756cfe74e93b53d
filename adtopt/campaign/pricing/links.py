"""The rows that tie the names of an analyst's rules to the columns of a master.

    Σ weight · measure + Σ weight · name ≤ side

A *measure* is a sum over the master's columns. Most names are one. A test's start, its end and its chambers
are not, and have a link to each of its runs, since runs are priced one by one:

    end ≥ the run's end,      start ≤ its start,      uses ≥ whether it is there,      uses ≤ Σ of those

A name gets only the side against which the rules press. Some sides that the catalogues could not prove are
kept for the masters of dives, which are no relaxations.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.pricing.contributions import Contributions
from adtopt.campaign.pricing.workload import Column, Workload
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name
from adtopt.solvers.interface.program import Program
from adtopt.solvers.numerics import scaling

# The measures of one run. Each other measure goes by the column of its name.
EXISTS, STARTS, ENDS, IS_IN = "exists", "starts", "ends", "is in"


class Link(NamedTuple):
    test: int | None  # None if it sums over all of them
    measures: Mapping[Any, float]
    columns: Mapping[int, float]
    side: float
    is_valid: bool  # for every schedule, and at prices for which the catalogues can give a bound


class RuleLinks:
    """For a workload whose pools are filled."""

    def __init__(self, workload: Workload) -> None:
        assert workload.rules is not None
        self.workload, self.rules, self.contributions = workload, workload.rules, Contributions(workload)
        self.sizes = self._sizes()
        self.all: list[Link] = []
        for test in range(len(workload.tests)):
            self._link_test(test)
        for column in self.rules.columns.of_kinds(names.RUN_HOURS):
            self._link_sum(None, column, can_be_pushed=workload.lab.roster is None)
        for column in self.rules.columns.of_kinds(names.READINGS):
            self._link_sum(None, column, can_be_pushed=False)

        keys = dict.fromkeys(key for link in self.all for key in link.measures)
        self.numbers = {key: number for number, key in enumerate(keys)}
        by_number = [{self.numbers[k]: weight for k, weight in link.measures.items()} for link in self.all]
        self.of_measures = _matrix(by_number, len(keys))
        self.of_columns = _matrix([link.columns for link in self.all], len(self.sizes))
        self.sides = np.array([link.side for link in self.all])
        self.unit = scaling.guessed(self.rules.linear, self.rules.structure.well_scaled, self.sizes).unit
        self.hours = self._hours()
        self._known: dict[Column, dict[int, float]] = {}

    def __len__(self) -> int:
        return len(self.all)

    @property
    def program(self) -> Program:
        """The analyst's linear rows, with the rest of the objective."""
        objective = self.rules.objective
        return replace(self.rules.linear, cost=objective.rest, offset=objective.offset, unit=self.unit)

    def _sizes(self) -> np.ndarray:
        """About how large each name is, with NaN for the other columns."""
        sizes, tests = np.full(len(self.rules.is_name), np.nan), self.workload.tests
        of_pattern = self.workload.lab.patterns.lengths
        lengths = [of_pattern[test.pool.pattern].max(axis=0, initial=0) for test in tests]
        time = max(test.job.release + _typical(length) for test, length in zip(tests, lengths, strict=True))
        losses = [float(test.pool.loss.min()) if len(test.pool) else 1.0 for test in tests]
        of_all = {names.RUN_HOURS: 100.0, names.READINGS: 30.0, names.UNITS: 10.0}
        of_all |= dict.fromkeys([names.START, names.END, names.MAKESPAN], time)
        of_all[names.WORST_LOSS] = float(max(losses * self.rules.weights))
        costs = [_typical(test.pool.cost) for test in tests]
        for name, column in self.rules.columns.items():
            by_test = {names.LOSS: losses, names.COST: costs}.get(name.kind)
            sizes[column] = (by_test[name.test or 0] if by_test else of_all.get(name.kind, 1.0)) or 1.0
        return sizes

    def _hours(self) -> dict[WorkCentre, dict[int, Rates]]:
        """By work centre and column of run hours: what a unit of time there adds to it."""
        if (time := self.rules.time_of_hours) is None:
            return {}
        days: dict[str | None, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for name, column in self.rules.columns.items():
            if name.kind == names.RUN_HOURS:
                days[name.chamber][column].append(name.day or 0)

        def measure(some: list[int]) -> Rates:
            begins, ends = (time.at(np.add(some, later)) for later in (0, 1))
            return Rates.of_spans(begins, ends, 24 / time.day)

        of_centres = {centre: days[centre.chambers[0]] for centre in self.workload.lab.centres}
        return {centre: {k: measure(some) for k, some in of.items()} for centre, of in of_centres.items()}

    # The rows.

    def _add(
        self,
        test: int | None,
        measures: Mapping[Any, float],
        columns: Mapping[int, float],
        side: float = 0.0,
        is_valid: bool = True,
    ) -> None:
        """It is scaled by the size of its first name."""
        size = self.sizes[next(iter(columns))]
        measures = {key: weight / size for key, weight in measures.items()}
        columns = {column: weight / size for column, weight in columns.items()}
        self.all.append(Link(test, measures, columns, side / size, is_valid))

    def _link_sum(self, test: int | None, column: int, can_be_pushed: bool) -> None:
        if self.rules.pressures.pressed[column]:
            self._add(test, {column: 1}, {column: -1})
        if self.rules.pressures.pushed[column]:
            self._add(test, {column: -1}, {column: 1}, is_valid=can_be_pushed)

    def _link_test(self, test: int) -> None:
        rules, job = self.rules, self.workload.tests[test].job
        for kind in (names.SELECTED, names.LOSS, names.COST, names.UNITS):
            if rules.use(kind, test=test) and (kind != names.SELECTED or job.optional):
                self._link_sum(test, rules.columns[Name(kind, test)], can_be_pushed=kind != names.LOSS)
        if rules.press(names.WORST_LOSS):
            weighted = {Name(names.LOSS, test): rules.weights[test]}
            self._add(test, weighted, {rules.columns[Name(names.WORST_LOSS)]: -1})
        self._link_times(test)
        for centre in self.workload.lab.centres if rules.use(names.USES, test=test) else ():
            self._link_chambers(test, centre)

    def _link_times(self, test: int) -> None:
        rules, catalogue = self.rules, self.workload.tests[test]
        runs, key, deadline = range(len(catalogue.pool.units)), catalogue.key_run, catalogue.job.deadline
        for name in (Name(names.END, test), Name(names.MAKESPAN)):
            for run in runs if rules.press(name.kind, test=name.test) else ():
                self._add(test, {(ENDS, test, run): 1}, {rules.columns[name]: -1})
        due = catalogue.job.due
        for run in runs if rules.press(names.DAYS_LATE, test=test) and due < math.inf else ():
            days_late = rules.columns[Name(names.DAYS_LATE, test)]
            self._add(
                test, {(ENDS, test, run): 1 / self.workload.day}, {days_late: -1}, due / self.workload.day
            )
        if catalogue.job.started:
            return
        start, end = (rules.columns.get(Name(kind, test), -1) for kind in (names.START, names.END))
        for run in runs if rules.push(names.START, test=test) else ():
            # start ≤ the run's own if it exists, else ≤ due, and ≤ 0 if the test is left out.
            measures = {
                (STARTS, test, run): -1,
                (EXISTS, test, run): deadline,
                Name(names.SELECTED, test): -deadline,
            }
            self._add(test, measures, {start: 1})
        if rules.press(names.START, test=test):
            self._add(test, {(STARTS, test, key): 1}, {start: -1}, is_valid=len(runs) == 1)
        if rules.push(names.END, test=test):
            self._add(
                test, {(ENDS, test, key): -1}, {end: 1}, is_valid=len(runs) == 1 and not catalogue.job.reading
            )

    def _link_chambers(self, test: int, centre: WorkCentre) -> None:
        rules, catalogue = self.rules, self.workload.tests[test]
        uses = [rules.columns.get(Name(names.USES, test, chamber), -1) for chamber in centre.chambers]
        if -1 in uses:
            return
        measures = [(IS_IN, test, run, centre) for run in range(len(catalogue.pool.units))]
        for measure in measures if rules.pressures.pressed[uses].any() else ():
            self._add(test, {measure: 1}, dict.fromkeys(uses, -1))
        if rules.pressures.pushed[uses].any():
            started = sum(run.chamber in centre.chambers for run in catalogue.job.started)
            self._add(test, dict.fromkeys(measures, -1), dict.fromkeys(uses, 1), side=started)

    # Columns.

    def _measures(self, column: Column) -> dict[int, float]:
        test, pool = column.test, self.workload.tests[column.test].pool
        measures: dict[Hashable, float] = {Name(names.SELECTED, test): 1}
        measures[Name(names.LOSS, test)] = pool.loss[column.plan]
        measures.update(self.contributions.of(column).items())
        for run, placement in enumerate(column.placements):
            if placement:
                measures[EXISTS, test, run] = measures[IS_IN, test, run, placement.place.centre] = 1
                measures[STARTS, test, run] = placement.start
                measures[ENDS, test, run] = placement.end
        return {self.numbers[key]: value for key, value in measures.items() if key in self.numbers}

    def used_by(self, columns: Iterable[Column]) -> sparse.csr_array:
        """By (column, link)."""
        for column in (columns := list(columns)):
            if column not in self._known:
                self._known[column] = self._measures(column)
        measures = _matrix([self._known[column] for column in columns], len(self.numbers))
        return sparse.csr_array(measures @ self.of_measures.T)


def _typical(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else 1.0


def _matrix(rows: Sequence[Mapping[int, float]], width: int) -> sparse.csr_array:
    weights = np.array([weight for row in rows for weight in row.values()], dtype=float)
    columns = np.array([column for row in rows for column in row], dtype=int)
    return sparse.csr_array((weights, columns, np.cumsum([0, *map(len, rows)])), (len(rows), width))
