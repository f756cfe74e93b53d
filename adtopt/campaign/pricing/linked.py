"""An analyst's rules within one master: its first rows and columns, and the prices that their links give."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.run_prices import RunTerms
from adtopt.campaign.pricing.links import ENDS, EXISTS, IS_IN, STARTS, RuleLinks
from adtopt.campaign.pricing.workload import Aim, Schedule
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Row
from adtopt.solvers.interface.request import Request


class LinkedRules:
    """The tests of a partial schedule have their values, and no links."""

    def __init__(self, links: RuleLinks, aim: Aim, scale: float, fixed: Schedule, is_strict: bool) -> None:
        self.links, self.scale, rules = links, scale, links.rules
        is_open = (link.test not in fixed and (link.is_valid or is_strict) for link in links.all)
        self.active = np.flatnonzero(np.fromiter(is_open, dtype=bool))
        is_sum = np.array([link.test is None for link in links.all], dtype=bool)
        self.sides = links.sides - is_sum * links.used_by(filter(None, fixed.values())).sum(axis=0)

        box = links.contributions.pinned(rules.box if aim.box is None else aim.box, fixed)
        self.is_possible = rules.propagator.narrow(box)
        program, counted = links.program, aim.with_rest / scale
        self.program = replace(
            program,
            lower=box.min(axis=0),
            upper=box.max(axis=0),
            cost=program.cost * counted,
            offset=program.offset * counted,
            objective_unit=1.0,
        )
        # A master mixes the listed plans of other blocks, and its bound comes from their price rows.
        self.in_a_master = rules.lists.restriction(self.program).program if rules.lists else self.program

    def rows(self) -> list[Row]:
        """Without the master's own columns."""
        matrix = self.links.of_columns
        spans = (slice(*matrix.indptr[link : link + 2]) for link in self.active)
        sides = self.sides[self.active].tolist()
        return [Row(matrix.indices[at], matrix.data[at], side) for at, side in zip(spans, sides, strict=True)]

    @cached_property
    def _lp(self) -> IncrementalLP:
        everywhere = np.full(len(self.program.cost), np.inf)
        lists = self.links.rules.lists
        relaxation = lists.relaxation(self.program) if lists else self.program
        return IncrementalLP(replace(relaxation, lower=-everywhere, upper=everywhere, offset=0.0), Request())

    def prices(self, duals: np.ndarray) -> "RulePrices":
        """From a dual for every link. Those of the links that this master lacks count as 0."""
        used = np.zeros(len(duals))
        used[self.active] = duals[self.active]
        program, least = self.program, 0.0
        cost = program.cost * self.scale + used @ self.links.of_columns
        if cost.any():
            self._lp.restate(cost, self.scale, program.lower, program.upper)
            least = self._lp.solve(Clock()).bound
        constant = program.offset * self.scale - used @ self.sides
        return RulePrices(self.links, used @ self.links.of_measures, least + constant)


class RulePrices:
    """A price for each measure, and the `value` that the rules then add to the Lagrangian bound."""

    def __init__(self, links: RuleLinks, by_measure: np.ndarray, value: float) -> None:
        self.links, self.rules = links, links.rules
        self.by_measure, self.value = by_measure.tolist(), value
        self._running = cache(self._running_anew)

    def _of(self, measure: Hashable) -> float:
        number = self.links.numbers.get(measure)
        return 0.0 if number is None else self.by_measure[number]

    def _of_name(self, name: Name) -> float:
        return self._of(name) + self._of(self.rules.columns.get(name))

    def flat(self, test: int) -> float:
        """What every column of a test pays. Its scores are without that."""
        job, flat = self.links.workload.tests[test].job, self._of_name(Name(names.SELECTED, test))
        if job.started:
            values = names.TimedTest(test, 0, 0, 0, job.started).values(self.rules.time_of_hours)
            sums = (name for name in values if name.kind in (names.UNITS, *names.BY_DAY))
            flat += sum(self._of_name(name) * values[name] for name in sums)
        return flat

    def _running_anew(self, centre: WorkCentre) -> Rates | None:
        priced = ((self._of(column), hours) for column, hours in self.links.hours.get(centre, {}).items())
        spans = [(rate.edges[:-1], rate.edges[1:], price * rate.values) for price, rate in priced if price]
        return Rates.of_spans(*np.hstack(spans)) if spans else None

    @cached_property
    def per_reading(self) -> np.ndarray:
        """By day: the price of one unit's reading."""
        days = {name.day or 0: name for name in self.rules.columns if name.kind == names.READINGS}
        prices = np.zeros(1 + max(days, default=0))
        prices[list(days)] = [self._of_name(name) for name in days.values()]
        return prices

    def added_to(self, scoring: Scoring, test: int) -> Scoring:
        def terms(place: Place, run: int) -> RunTerms:
            fee = self._of((EXISTS, test, run)) + self._of((IS_IN, test, run, place.centre))
            per_start, per_end = self._of((STARTS, test, run)), self._of((ENDS, test, run))
            return RunTerms(fee, per_start, per_end, self._running(place.centre))

        pricer, job = scoring.pricer, self.links.workload.tests[test].job
        until = max(
            pricer.priced_until, job.deadline if self.rules.may_delay and job.deadline < math.inf else 0.0
        )
        return replace(
            scoring,
            pricer=replace(pricer, terms=terms, priced_until=until),
            per_loss=scoring.per_loss + self._of_name(Name(names.LOSS, test)),
            per_cost=scoring.per_cost + self._of_name(Name(names.COST, test)),
            per_unit=self._of_name(Name(names.UNITS, test)),
        )
