"""The catalogue of a custom test.

A small one lists all its plans. A larger one finds good plans by random search, and has its own Pyomo block,
with the lab's prices in the objective, find the best plan and the bound.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import add_rules, values
from adtopt.blocks.plan_block import record_formulation, variables_of
from adtopt.campaign.catalogues import tuning
from adtopt.campaign.catalogues.catalogue import Catalogue, Job, ScoreLimits, Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans, best_of_each, row_numbers
from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.lab.profile import Lab
from adtopt.campaign.lab.run_prices import NO_WAITS, RunPricer, RunTerms
from adtopt.core.plans.plan import Group, Plan
from adtopt.errors import InputError
from adtopt.problems.custom import model
from adtopt.problems.custom.candidates import UNAGED
from adtopt.problems.custom.exact import CustomExact
from adtopt.problems.custom.group_plan import GroupPlan, readings_of
from adtopt.problems.custom.group_space import GroupSpace, Layouts
from adtopt.problems.custom.relaxation import GroupRelaxation
from adtopt.problems.custom.sizes import Sizes
from adtopt.search.driver import solve_model
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.clock import Clock, OutOfTime
from adtopt.solvers.interface.expressions import Expr, dot
from adtopt.solvers.interface.request import Request


class GroupCatalogue(Catalogue):
    """A recipe holds the group in each slot, and then their units."""

    def __init__(self, job: Job, lab: Lab, exact: CustomExact) -> None:
        super().__init__(job, lab)
        self.exact, self.instance = exact, (instance := exact.instance)
        candidates, error = instance.candidates, instance.wanted_error
        ceiling = min(job.most_cost, math.inf if instance.cost.budget is None else instance.cost.budget)
        if ceiling == math.inf and error:
            raise InputError("a campaign takes plans up to a budget; set cost.budget")
        self.most_loss, self.rng = min(job.most_error, error or math.inf) ** 2, np.random.default_rng(0)
        self.sizes = Sizes.of(instance, max(0.0, ceiling))

        # By group, and then for the empty slot.
        schedules = [*candidates.schedules, *[UNAGED] * bool(candidates.unaged)]
        loads = [self._load(first) for first in candidates.firsts.tolist() if first < len(candidates)]
        self.load = np.append(np.take(loads, candidates.condition_of), 0)
        patterns = [self.pattern_of_times(times) for times in schedules]
        self.pattern = np.append(np.take(patterns, candidates.schedule_of), 0)

        room = [max((place.centre.capacity for place in load), default=0) for load in self.loads]
        most = np.minimum(
            np.minimum(self.sizes.most_units, np.take(room, self.load[:-1])), self.most_read_at_once
        )
        fits = [lab.patterns.can_ever_fit(times, job.reading) for times in schedules]
        is_short = candidates.last_time <= (job.deadline - job.release) * (1 + 1e-11)
        self.space = GroupSpace(instance, self.sizes, most * is_short * np.take(fits, candidates.schedule_of))

    def _load(self, group: int) -> int:
        return self.load_of(self.exact.run_of([self.instance.candidates.group(group, 1)]))

    def _groups(self, groups: np.ndarray, units: np.ndarray) -> list[Group]:
        pairs = zip(groups.tolist(), units.tolist(), strict=True)
        return [self.instance.candidates.group(number, count) for number, count in pairs if count]

    def plan(self, recipe: np.ndarray) -> Plan:
        return self.exact.plan(self._groups(*np.split(recipe.astype(int), 2)))

    def of_plan(self, plan: Plan) -> Plans:
        return self._plans(self.space.of_units(self.exact.units_of(cast(GroupPlan, plan))))

    def _plans(self, layouts: Layouts) -> Plans:
        """Those of some allowed layouts that are precise enough."""
        loss = self.space.losses(layouts)
        kept = (loss <= np.minimum(self.most_loss, self.space.most_loss(layouts))) & (loss < math.inf)
        layouts, loss = layouts.take(kept), loss[kept]
        units, last = (runs[:, : self.space.runs].T for runs in self.space.by_run(layouts))
        pattern = self.pattern[last]
        if self.instance.test.destructive and self.lab.time:  # a run is read whenever one of its groups is
            for run, plan in zip(*np.nonzero(units), strict=True):
                is_own = self.space.condition[layouts.groups[plan]] == self.space.condition[last[run, plan]]
                readings = readings_of(self._groups(layouts.groups[plan], layouts.units[plan] * is_own))
                pattern[run, plan] = self.pattern_of(readings, int(units[run, plan]))
        cost = self.space.cost(layouts) + self.job.fixed_cost
        return Plans(cost, loss, loss, units, self.load[last], pattern, np.hstack(layouts).T.astype(float))

    @cached_property
    def _everything(self) -> Plans | None:
        return None if (layouts := self.space.everything) is None else self._plans(layouts)

    # Good plans.

    def sample(self, hurried: bool) -> Plans:
        if self.job.most_cost < 0:
            return Plans.none(self.space.runs, 2 * self.space.slots)
        return self._plans(self.space.drawn(tuning.DRAWN, self.rng))

    def _add_best(self, plans: Plans, score: np.ndarray) -> None:
        best = self.best_by_footprint(plans, score)
        cheapest = best[np.argsort(score[best])[: tuning.POOLED]]
        self.add(plans[np.union1d(cheapest, self._varied(plans, score))])

    def _varied(self, plans: Plans, score: np.ndarray) -> np.ndarray:
        """The best plan for each duration and number of runs."""
        longest = self.lab.patterns.lengths[plans.pattern].max(axis=0, initial=0)
        duration = np.unique(longest, return_inverse=True)[1]
        return best_of_each(row_numbers(np.array([duration, (plans.units > 0).sum(axis=0)])), score)

    def broaden(self, scoring: Scoring) -> None:
        if self._everything is not None:
            return self._add_best(self._everything, self.scores(scoring, self._everything))
        plans = self.pool
        score = self.scores(scoring, plans)
        for _ in range(tuning.GENERATIONS):
            parents = np.append(self._varied(plans, score), np.tile(np.argsort(score)[:10], 3))
            if not parents.size:
                return None
            recipes = np.split(plans.recipe[:, parents].astype(int).T, 2, axis=1)
            children = self._plans(self.space.mutated(Layouts(*recipes), tuning.CHILDREN, self.rng))
            plans, score = Plans.joined([plans, children]), np.append(score, self.scores(scoring, children))
        return self._add_best(plans, score)

    def near(self, plans: Plans) -> Plans:
        if self._everything is not None:
            return self._everything
        if not self.space.usable.size:
            return plans
        layouts = Layouts(*np.split(plans.recipe.astype(int).T, 2, axis=1))
        return self._plans(self.space.mutated(layouts, 2 * tuning.CHILDREN, self.rng))

    def plans_within(self, scoring: Scoring, wanted: ScoreLimits, clock: Clock) -> Plans | None:
        return self._everything

    # The bound.

    def least(self, scoring: Scoring, tolerance: float, clock: Clock) -> float:
        if self.job.most_cost < 0 or scoring.most_loss < 0:
            return math.inf
        if self._everything is not None:
            self._add_best(self._everything, score := self.scores(scoring, self._everything))
            return float(score.min(initial=math.inf))
        try:
            block, sizes = model.formulate(self.instance, self.sizes, clock), self.sizes
        except OutOfTime:
            return self.least_possible + scoring.per_cost * self.job.fixed_cost
        record_formulation(block, self.instance)
        relaxation = GroupRelaxation(block, self.instance, sizes.information, sizes.typical_units)
        structure = Structure([relaxation], well_scaled=variables_of(block))
        of_plan = scoring.per_loss * block.loss + scoring.per_cost * block.cost
        priced = model.minimising(block, of_plan + scoring.per_unit * block.total_units)
        of_runs = self._fit_to_the_lab(priced, self._for_any_run(scoring.pricer))
        priced.goal.set_value(priced.goal.expr + of_runs)
        if sizes.ceiling < math.inf:
            model.add_ceiling(block, sizes.ceiling)
        if (most_loss := min(self.most_loss, scoring.most_loss)) < math.inf:
            most_relative = most_loss / sizes.reference_loss
            priced.precise_enough = pyo.Constraint(expr=block.relative_loss <= most_relative)
        outcome = solve_model(priced, Request(gap=tolerance, clock=clock), structure).outcome
        if outcome.found:
            layouts = self.space.of_units(values(block.units))
            self.add(self._plans(layouts.take(self.space.allowed(layouts))))
        return max(self.least_possible, outcome.bound) + scoring.per_cost * self.job.fixed_cost

    def _for_any_run(self, pricer: RunPricer) -> RunPricer:
        """The block does not number its runs, so each pays the least that any would."""

        def terms(place: Place, _: int) -> RunTerms:
            each = [pricer.terms(place, run) for run in range(self.space.runs)]
            per_start, per_end = min(t.per_start for t in each), min(t.per_end for t in each)
            latest = pricer.latest if per_start < 0 else 0.0  # at which a price on the start is least
            fee = min(t.fee + t.per_start * latest for t in each)
            return each[0]._replace(fee=fee, per_start=0.0, per_end=per_end)

        return replace(
            pricer, waits=NO_WAITS, terms=terms, limits={}, charges=replace(pricer.charges, last={})
        )

    def _fit_to_the_lab(self, priced: pyo.ConcreteModel, pricer: RunPricer) -> Expr:
        """Add the limits of the chambers. Returns a price that is nowhere above that of the plan's runs."""
        block, space, fewest = priced.test, self.space, self.instance.fewest_units
        counts = np.arange(min(tuning.PRICED_UNITS, max(1, (space.most[:-1] - fewest).max() + 1)))
        units, load, pattern = np.broadcast_arrays(
            fewest[:, None] + counts, self.load[:-1, None], self.pattern[:-1, None]
        )
        asks = self.asks(units.reshape(1, -1), load.reshape(1, -1), pattern.reshape(1, -1))
        prices = asks.placed(pricer).price.reshape(units.shape)
        prices[units > space.most[:-1, None]] = math.inf
        fitting = np.isfinite(prices).sum(axis=1)
        most = np.where(fitting == len(counts), space.most[:-1], np.where(fitting, fewest + fitting - 1, 0))
        for variable, limit in zip(block.units.values(), most.tolist(), strict=True):
            variable.setub(limit)

        price, fixed = 0, np.zeros(len(most))
        add_rules(priced, "fits_a_chamber", "a_chamber_each")
        for condition, cells in zip(block.conditions, self.instance.candidates.cells, strict=True):
            places = list(self.loads)[self.load[cells[0].start]]
            room = max((place.centre.capacity for place in places), default=0)
            priced.fits_a_chamber[condition] = block.units_at[condition] <= min(room, self.sizes.capacity)
            for time, cell in zip(block.times, cells, strict=True):
                if (least := prices[cell, 0].min(initial=math.inf)) < math.inf:
                    price, fixed[cell] = price + float(least) * model.ends_at(block, condition, time), least
        if self.job.together:
            self._add_a_chamber_each(priced)
        if self.instance.test.destructive:
            return price
        units = np.column_stack([units[:, :-1], np.maximum(most, units[:, -1])])
        each = np.nan_to_num(((prices - fixed[:, None]) / units).min(axis=1), posinf=0)
        return price + dot(each.clip(0), list(block.units.values()))

    def _add_a_chamber_each(self, priced: pyo.ConcreteModel) -> None:
        """The conditions that fit only some chambers are no more than those."""
        block, loads = priced.test, list(self.loads)
        rooms = {
            condition: frozenset(
                name for place in loads[self.load[cells[0].start]] for name in place.centre.chambers
            )
            for condition, cells in zip(block.conditions, self.instance.candidates.cells, strict=True)
        }
        for some in filter(None, {*rooms.values(), frozenset().union(*rooms.values())}):
            used = sum(block.used[condition] for condition, room in rooms.items() if room and room <= some)
            priced.a_chamber_each[", ".join(sorted(some))] = used <= len(some)
