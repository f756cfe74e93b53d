"""What an analyst's rules leave to the tests that are not booked yet, by propagating bounds through them.

It only guides the booking. Whether a whole schedule keeps to the rules is for `rules/completion.py` to say.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.run_prices import RunPricer, RunTerms
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.workload import Column, Schedule
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name

SLACK = 1e-9  # relative


class Allowance:
    """Without rules, it allows everything."""

    def admits(self, test: int, column: Column | None) -> bool:
        return True

    def book(self, test: int, column: Column | None) -> None:
        pass

    def surcharges(self, test: int, plans: Plans) -> np.ndarray | float:
        """Infinite for each plan that is ruled out wherever it is placed."""
        return 0.0

    def narrowed(self, test: int, pricer: RunPricer) -> RunPricer:
        """The pricer, without the places and the times that are ruled out."""
        return pricer


def allowance(links: RuleLinks | None, schedule: Schedule, box: np.ndarray | None = None) -> Allowance:
    return Allowance() if links is None else RuledAllowance(links, schedule, box)


class RuledAllowance(Allowance):
    def __init__(self, links: RuleLinks, schedule: Schedule, box: np.ndarray | None) -> None:
        self.rules, self.contributions, self.workload = links.rules, links.contributions, links.workload
        self.hours = links.hours
        box = (self.rules.box if box is None else box).copy()
        for test, catalogue in enumerate(self.workload.tests):  # the others need room for their least plans
            cost = self.rules.columns.get(Name(names.COST, test))
            is_to_come = test not in schedule and not catalogue.job.optional
            if is_to_come and cost is not None and len(catalogue.pool):
                box[0, cost] = max(box[0, cost], catalogue.pool.cost.min())
        self.used = self.contributions.point(schedule.values())
        self.box = self.contributions.pinned(box, schedule)
        self.rules.propagator.narrow(self.box)

    def _with(self, test: int, column: Column | None) -> np.ndarray | None:
        box = self.contributions.pinned(self.box, {test: column}, self.used)
        return box if (box == self.box).all() or self.rules.propagator.narrow(box) else None

    def admits(self, test: int, column: Column | None) -> bool:
        return self._with(test, column) is not None

    def book(self, test: int, column: Column | None) -> None:
        if (box := self._with(test, column)) is not None:
            self.box = box
        self.used += self.contributions.point([column])

    def _range(self, kind: str, test: int | None = None) -> tuple[float, float]:
        least, most = self.rules.range_of(Name(kind, test), self.box)
        return least * (1 - SLACK), most * (1 + SLACK)

    def surcharges(self, test: int, plans: Plans) -> np.ndarray | float:
        units = plans.total_units + sum(run.units for run in self.workload.tests[test].job.started)
        fits = np.full(len(plans), self._range(names.SELECTED, test)[1] > 0)
        for kind, values in {names.LOSS: plans.loss, names.COST: plans.cost, names.UNITS: units}.items():
            least, most = self._range(kind, test)
            fits &= (least <= values) & (values <= most)
        return np.where(fits, 0.0, math.inf)

    def narrowed(self, test: int, pricer: RunPricer) -> RunPricer:
        @cache
        def quotas(centre: WorkCentre) -> tuple[tuple[Rates, float], ...]:
            measures = self.hours.get(centre, {}).items()
            left = ((measure, self.box[1, column] - self.used[column]) for column, measure in measures)
            return tuple((measure, most) for measure, most in left if most < measure.until(measure.edges[-1]))

        def terms(place: Place, run: int) -> RunTerms:
            if self.rules.keep_out(test, place.centre.chambers, self.box):
                return RunTerms(fee=math.inf)
            return pricer.terms(place, run)._replace(quotas=quotas(place.centre))

        earliest = max(pricer.earliest, self.rules.range_of(Name(names.START, test), self.box)[0])
        ends = Name(names.END, test), Name(names.MAKESPAN)
        latest = min(pricer.latest, *(self.rules.range_of(end, self.box)[1] for end in ends))
        until = max(pricer.priced_until, self.rules.horizon if self.hours else 0.0)
        return replace(pricer, earliest=earliest, latest=latest, terms=terms, priced_until=until)
