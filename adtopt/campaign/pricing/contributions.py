"""What the columns of a search add to the names of an analyst's rules."""

from collections.abc import Iterable, Mapping

import numpy as np

from adtopt.campaign.lab.profile import Lab, Placement
from adtopt.campaign.lab.seating import Seating
from adtopt.campaign.pricing.workload import Column, Workload
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name, TimedRun, TimedTest


def timed_run(lab: Lab, placement: Placement, chamber: str | None) -> TimedRun:
    readings = []
    if lab.time and lab.is_timed(placement):
        readings = [
            (int(lab.time.day_of(sitting.start)), float(sitting.units)) for sitting in placement.sittings
        ]
    elif lab.most_readings < np.inf:
        days, shares = lab.patterns.daily(placement.pattern, placement.start)
        readings = list(zip(days.tolist(), (shares * placement.units).round().tolist(), strict=True))
    return TimedRun(chamber, placement.start, placement.end, placement.units, readings)


class Contributions:
    """A column has no chambers yet, but only work centres."""

    def __init__(self, workload: Workload) -> None:
        assert workload.rules is not None
        self.workload, self.rules = workload, workload.rules
        self._known: dict[Column, dict[int, float]] = {}
        self.of_test: list[set[int]] = [set() for _ in workload.tests]  # the columns that it settles
        self.unsettled: set[int] = set()  # the uses of chambers that share their work centre
        joined = (centre.chambers for centre in workload.lab.centres if len(centre.chambers) > 1)
        together = set().union(*joined)
        for name, column in self.rules.columns.items():
            if name.kind == names.USES and name.chamber in together:
                self.unsettled.add(column)
            elif name.test is not None:
                self.of_test[name.test].add(column)

    def of(self, column: Column) -> dict[int, float]:
        """By the columns of the rules, with the test's runs that have started."""
        if column not in self._known:
            catalogue, lab = self.workload.tests[column.test], self.workload.lab
            runs = list(catalogue.job.started)
            for placement in filter(None, column.placements):
                chamber = next(iter(placement.place.centre.chambers), None)
                runs.append(timed_run(lab, placement._replace(sittings=()), chamber))
            loss, cost = catalogue.pool.loss.item(column.plan), catalogue.pool.cost.item(column.plan)
            charged = (
                self.workload.time_late(column) / self.workload.day,
                self.workload.moves({column.test: column}),
            )
            test = TimedTest(column.test, loss, self.rules.weights[column.test], cost, runs, *charged)
            by_column = self.rules.columns.contributions(test.values(self.rules.time_of_hours))
            self._known[column] = {k: value for k, value in by_column.items() if k not in self.unsettled}
        return self._known[column]

    def point(
        self,
        columns: Iterable[Column | None],
        uses: Iterable[tuple[int, str | None]] = (),
        seating: Seating | None = None,
    ) -> np.ndarray:
        """The values of the names, where `uses` has the test and the chamber of each run.

        Timed readings count only with their `seating`.
        """
        known = self.rules.columns
        x = known.point((self.of(column) for column in columns if column), len(self.rules.is_name))
        x[[known[name] for test, c in uses if (name := Name(names.USES, test, c)) in known]] = 1
        if seating is None or not self.rules.use(names.READINGS):
            return x
        for _, _, start, _, units in seating.seated:
            if (name := Name(names.READINGS, day=int(seating.time.day_of(start)))) in known:
                x[known[name]] += units
        return x

    def pinned(
        self, box: np.ndarray, schedule: Mapping[int, Column | None], before: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """A box in which these tests have their values. `before` is what others add to the sums by day."""
        x, box = self.point(schedule.values()), box.copy()
        settled = [column for test in schedule for column in self.of_test[test]]
        least = x + np.where(self.rules.is_by_day, before, 0)
        box[0, self.rules.is_name] = np.maximum(box[0], least)[self.rules.is_name]
        box[1, settled] = np.minimum(box[1], x)[settled]
        return box
