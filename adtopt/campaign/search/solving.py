"""Solve a campaign.

1. Dispatching rules give a first schedule, or the last result is repaired.
2. Column generation on a time-indexed master gives a bound, and asks each test only for the plans that its
   prices favour. A dive in that master gives the runs an order. In a large real lab, annealing does.
3. With that order, a solver chooses the plans and the times on the Pyomo model.
4. While a gap is left, the engines take turns. Tests are booked again, and where the runs are few, the search
   branches, and the whole Pyomo model runs on the plans that the bound cannot rule out.

Where lateness or moves are at stake, retiming takes the place of the dive. It lists placements for each run,
and a solver chooses among them on the Pyomo model. A replanned campaign ends with the schedule that moves
least among those within the gap.

An analyst's rules take part in every step. In the last, the search also branches on their integers.
"""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.tasks import AnyTest
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.workload import Schedule, Workload
from adtopt.campaign.search import tuning
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.bottleneck import Bottleneck
from adtopt.campaign.search.coolings import Cooled, Coolings, suits_annealing
from adtopt.campaign.search.engine_turns import EngineTurns
from adtopt.campaign.search.finishing import ExactPhase
from adtopt.campaign.search.fixed_order import ModelSolver
from adtopt.campaign.search.hidden_parts import show_hidden_parts
from adtopt.campaign.search.repair import calmest, repaired
from adtopt.campaign.search.retiming import Retiming
from adtopt.campaign.search.starting import (
    FirstPrices,
    adopted,
    fill_pools,
    smallest_schedule,
    without_a_plan,
)
from adtopt.campaign.search.sums import SumSearch
from adtopt.campaign.search.tight_deadlines import SoftDeadlines
from adtopt.solvers.backend import HIGHS, Backend
from adtopt.solvers.interface.clock import Clock, OutOfTime
from adtopt.solvers.interface.other_cores import OtherCores
from adtopt.solvers.interface.request import Request


def with_grace(clock: Clock, share: float = 1) -> Clock:
    """One with a share of the time that is left, but no less than the first steps may take."""
    graced = clock.portion(share)
    graced.deadline = max(graced.deadline, clock.started + tuning.GRACE)
    return graced


class CampaignSolver:
    def __init__(
        self,
        workload: Workload,
        problems: Sequence[AnyTest],
        request: Request,
        start: BookedSchedule | None = None,
    ) -> None:
        """A `start` must be valid."""
        self.start = start
        self.is_replanned = any(test.job.waiting for test in workload.tests)
        self.whole_time = request.clock
        if self.is_replanned:
            request = replace(request, clock=request.clock.portion(1 - tuning.CALMING_TIME))
        self.workload, self.problems, self.request, self.clock = workload, problems, request, request.clock
        self.best = BestSchedule(workload, request)
        self.retiming = Retiming(self.best)
        self.soft_deadlines: SoftDeadlines | None = None
        self.repaired: Schedule | None = None
        self.hopeless: list[int] = []  # the tests that have no plan
        self.model_solver: ModelSolver | None = None
        self.coolings: Coolings | None = None

    @property
    def backend(self) -> Backend:
        return self.model_solver.backend if self.model_solver else HIGHS

    @property
    def remark(self) -> str | None:
        return self.model_solver.remark if self.model_solver else None

    @property
    def _is_over(self) -> bool:
        return self.best.is_proved or bool(self.clock.stopped)

    def _start(self, only_any: bool = False) -> ModelSolver | None:
        """Fill the pools, and make first schedules from them. Returns None if there is nothing more to do."""
        workload, best = self.workload, self.best
        if workload.rules:
            best.raise_bound(workload.rules.least_objective())
            if best.infeasible:
                return None
        fill_pools(workload, limit := with_grace(self.clock))
        if self.clock.interrupted:
            return None
        links = best.links = RuleLinks(workload) if workload.rules else None
        if links is not None and (lists := links.rules.lists) is not None:
            lists.solved_lp(links.program, replace(self.request, clock=limit))
            if not lists.are_filled:
                best.raise_bound(math.inf if lists.is_impossible else -math.inf)
                return None
        if self.is_replanned:
            self.repaired = repaired(workload, with_grace(self.clock, tuning.REPAIR_TIME))
            best.offer(self.repaired, "repair")
        best.offer(smallest_schedule(workload, links, Clock(0)), "dispatching")
        if self.start is not None:
            best.offer(adopted(workload, self.start), "the last result")
        in_doubt = [test for test in range(len(workload.tests)) if not (best.schedule or {}).get(test)]
        self.hopeless = without_a_plan(workload, in_doubt, limit)
        if any(not workload.tests[test].job.optional for test in self.hopeless):
            best.raise_bound(math.inf)
            return None
        if not best.schedules and not limit.stopped:
            clock = with_grace(self.clock, tuning.DISPATCH_TIME)
            best.offer(smallest_schedule(workload, links, clock), "dispatching")
        if not (best.schedules or workload.rules) and any(test.has_one_plan for test in workload.tests):
            self.soft_deadlines = SoftDeadlines(workload, self.request)
            best.offer(self.soft_deadlines.search(self.clock.portion(tuning.SOFT_TIME)), "soft deadlines")
        if limit.stopped:
            return None
        shares = FirstPrices(workload)
        if workload.objective.endswith("loss"):
            best.offer(shares.schedule(links, limit), "dispatching at prices")
        if self.retiming.is_of_use and not only_any:
            self.retiming.anneal(self.clock.portion(tuning.FIRST_COOLING))
        kind = SumSearch if workload.objective in ("weighted-loss", "cost") else Bottleneck
        search = kind(workload, best, shares.typical, limit)
        self.model_solver = ModelSolver(search, self.problems, self.request)
        return self.model_solver

    def run(self) -> BestSchedule:
        with suppress(OutOfTime), closing(OtherCores[Cooled](self.request.threads)) as other_cores:
            if model_solver := self._start():
                if suits_annealing(self.workload):
                    self.coolings = Coolings(model_solver.search, other_cores)
                self._search(model_solver)
        if self.is_replanned and self.best.schedules:
            calm = calmest(self.best, self.repaired, with_grace(self.whole_time))
            self.request.note("calming", f"{self.workload.moves(calm or self.best.schedules[-1])} runs move")
            if calm:
                self.best.prefer(calm)
        return self.best

    def time_that_would_do(self, time_unit: str) -> str:
        """A sentence, after a search that has found no schedule. It is empty if time is not the cure."""
        if self.workload.rules or any(not self.workload.tests[test].job.optional for test in self.hopeless):
            return ""
        soft = self.soft_deadlines
        if soft is None and not self.clock.stopped:
            soft = SoftDeadlines(self.workload, self.request)
            soft.search(Clock(tuning.CURE_SECONDS, parent=self.clock))
        return soft.cure(time_unit) if soft else ""

    def is_impossible(self) -> bool:
        """Whether it is proved that there is no schedule. The search ends at the first one."""
        with suppress(OutOfTime):
            if model_solver := self._start(only_any=True):
                search = model_solver.search
                for step in (search.relax, search.dive, lambda _: ExactPhase(model_solver).run()):
                    if not (self.best.schedules or self._is_over):
                        step(self.clock)
        return self.best.bound == math.inf

    def _search(self, model_solver: ModelSolver) -> None:
        best, has_many_runs = self.best, not ExactPhase(model_solver).has_few_runs
        if self.coolings and self.workload.lab.is_real and best.schedules and has_many_runs:
            self._bound_and_anneal(model_solver.search, self.coolings)
        else:
            self._bound_and_dive(model_solver)
        if best.bound == math.inf or self.clock.stopped:
            return
        turns = EngineTurns(model_solver, self.retiming, self.soft_deadlines, self.coolings)
        turns.close_the_gap()
        is_mended = best.is_proved and best.schedule is self.repaired  # any change would only move more
        if model_solver.could_gain and not is_mended:  # the solver has the last word
            turns.decide()

    def _relax(self, search: SumSearch, clock: Clock) -> None:
        search.relax(clock)
        plans = sum(len(test.pool) for test in self.workload.tests)
        bound = f"a bound of {self.best.bound:.6g}, with {plans:,} plans in the pools"
        self.request.note("column generation", bound)

    def _bound_and_anneal(self, search: SumSearch, coolings: Coolings) -> None:
        """A rough bound and a fair schedule come first. Then each is improved, side by side."""
        glancing = with_grace(self.clock, tuning.BOUND_TIME)
        search.glance(glancing, is_hurried=glancing.remaining < tuning.FULL_GLANCE * self.clock.elapsed)
        needed = tuning.BOUND_AFTER_A_GLANCE * glancing.elapsed
        if search.root is None or self._is_over:
            return
        if self.clock.remaining < tuning.MENU_TIME * glancing.elapsed:
            search.round_off(self.clock)
            return
        coolings.run(self.clock, alone=True)
        if not self._is_over and self.clock.remaining > needed:
            coolings.begin(tuning.STEPS_BESIDE * len(self.workload.tests), self.clock)
            self._relax(search, self.clock.portion(tuning.BOUND_TIME))
            if not self.best.is_proved:
                coolings.collect(self.clock)

    def _bound_and_dive(self, model_solver: ModelSolver) -> None:
        best, search, lab = self.best, model_solver.search, self.workload.lab
        if is_quick := ExactPhase(model_solver).is_quickest:
            search.share = tuning.ROUGH_BOUND
        if search.is_a_sum:
            show_hidden_parts(search, search.aim, self.clock)
        has_soft_deadlines = self.soft_deadlines is not None and self.workload.is_mostly_fixed
        is_about_times = has_soft_deadlines or (self.retiming.leads and bool(best.schedules))
        bounding = with_grace(self.clock, tuning.BOUND_BESIDE if is_about_times else tuning.BOUND_TIME)
        self._relax(search, bounding)
        if best.bound == math.inf or self.clock.stopped:
            return
        if self.repaired is not None and best.schedules:
            self._improve_nearby(search)
        has_enough = is_about_times or (self.is_replanned and best.is_proved)
        if not has_enough and (not is_quick or best.is_proved):
            # A dive takes about as long as the bound did or, in a real lab, twice that.
            has_time = self.clock.remaining > bounding.elapsed * (3 if lab.is_real else 0.5)
            if not has_time:
                search.round_off(self.clock)
            if has_time or not best.schedules:
                search.dive(self.clock.portion(tuning.DIVE_TIME))
            model_solver.mend()
            model_solver.reoptimise(best.schedule)
            if self.coolings and self.coolings.is_due and best.has_wide_gap and not self._is_over:
                self.coolings.run(self.clock, alone=True)

    def _improve_nearby(self, search: SumSearch) -> None:
        """Before a dive changes everything."""
        if search.could_settle:
            search.sharpen(self.clock.portion(tuning.BOUND_TIME))
        clock = self.clock.portion(tuning.REPAIR_TIME)
        while search.is_a_sum and not (self._is_over or clock.stopped) and search.ruin_and_recreate(clock):
            pass
