"""Once there is a bound, the engines take turns until the gap is closed, or none of them can help."""

import math

from adtopt.campaign.search import tuning
from adtopt.campaign.search.cases import Cases
from adtopt.campaign.search.coolings import Coolings
from adtopt.campaign.search.finishing import ExactPhase
from adtopt.campaign.search.fixed_order import ModelSolver
from adtopt.campaign.search.recombination import Recombination
from adtopt.campaign.search.rests import Rest
from adtopt.campaign.search.retiming import Retiming
from adtopt.campaign.search.tight_deadlines import SoftDeadlines
from adtopt.solvers.interface.clock import Clock

STALLED = "no better schedule was found, and the plans are too many to prove this one; ask for a wider gap"


class EngineTurns:
    def __init__(
        self,
        model_solver: ModelSolver,
        retiming: Retiming,
        soft_deadlines: SoftDeadlines | None,
        coolings: Coolings | None,
    ) -> None:
        self.model_solver, self.search, self.best = model_solver, model_solver.search, model_solver.best
        self.workload, self.request = model_solver.workload, model_solver.request
        self.clock = model_solver.clock
        self.retiming, self.soft_deadlines, self.coolings = retiming, soft_deadlines, coolings
        self._recombination = Recombination(model_solver, retiming)
        self._rest = Rest(self.best)  # of retiming

    def close_the_gap(self) -> None:
        best, search, model_solver = self.best, self.search, self.model_solver
        exact_phase = ExactPhase(model_solver)
        cases = Cases(search, exact_phase.lab_divisions)
        count = len(self.workload.tests)
        patience, failures, finished = tuning.PATIENCE * (count if best.schedules else 1), 0, None
        if exact_phase.has_few_runs:
            is_slow = self.workload.lab.time or self.workload.rules  # the whole model
            patience = count if is_slow and best.has_wide_gap else 0
        while not (best.is_proved or self.clock.stopped):
            best.turns += 1
            if search.could_settle and best.schedules:
                search.sharpen(self.clock.portion(tuning.BOUND_TIME))
            elif best.near_miss and (model_solver.is_due or not best.schedules):
                model_solver.mend()
            elif model_solver.could_gain and model_solver.is_due and not self.workload.rules:
                self.decide()
            elif cases.are_promising and self.coolings and self.coolings.is_due:
                self.coolings.run(self.clock, alone=exact_phase.has_few_runs)
            elif cases.are_due or (cases.are_promising and failures >= patience):
                cases.solve_one(self.clock.portion(tuning.CASE_TIME))
            elif model_solver.could_gain and (failures >= min(patience, count / 4) or model_solver.is_due):
                self.decide()
            elif model_solver.could_free_other_blocks:
                model_solver.free_other_blocks()
            elif failures < patience:
                failures = failures + failed if (failed := self._improve()) else 0
            elif finished != best.objective:
                finished, failures = best.objective, 0
                exact_phase.run()
                patience = (
                    0 if exact_phase.is_enough and best.objective < finished else tuning.PATIENCE * count
                )
            elif self.clock.remaining < math.inf and not exact_phase.is_enough:
                failures = 0
            else:
                model_solver.remark = model_solver.remark or STALLED
                return

    def _improve(self) -> int:
        """Returns 0 if it has helped, and else how many failures it counts for."""
        count, retiming, search = len(self.workload.tests), self.retiming, self.search
        if self.soft_deadlines and not self.best.schedules:
            found = self.soft_deadlines.search(self.clock.portion(tuning.SOFT_TIME))
            if self.best.offer(found, "soft deadlines"):
                return 0
            if self.workload.has_no_choice_of_plans:
                return 1
        dives_do_better = not (self.workload.lab.is_real or self.best.has_wide_gap)
        if self.coolings and self.best.schedules and search.root and not dives_do_better:
            return count * (not self._anneal(self.coolings))
        if not (retiming.is_of_use and self.best.schedules):
            return int(not search.improve(self.clock))
        if retiming.leads and self.workload.has_no_choice_of_plans:
            return count * (not self._retime(tuning.COOLING_TIME))
        if search.improve(self.clock):
            return 0
        if self._rest.is_over:
            since = self._rest.now
            has_helped = self._retime(tuning.FIRST_COOLING)
            self._rest.begin(since, 1 if has_helped else 3)
            return int(not has_helped)
        return 1

    def _anneal(self, coolings: Coolings) -> bool:
        """Whatever the solver leaves of its last word goes to the bound first."""
        if not (clock := self._before_the_last_word(1, tuning.LAST_WORD_ON_PLANS)).stopped:
            return coolings.run(clock, may_be_last=True)
        if self.search.share > self.search.finest_share:
            self.search.sharpen(self.clock)
            return True
        return coolings.run(self.clock)

    def decide(self) -> None:
        """Have the solver improve on the best schedule, or keep it."""
        if self.retiming.leads and self.workload.has_no_choice_of_plans:
            self._recombination.run(self.request.briefly(tuning.LISTED_SECONDS))
        else:
            self.model_solver.reoptimise(self.best.schedule)

    def _before_the_last_word(self, share: float, last_word: float) -> Clock:
        """A share of the time left, which spares a share of the limit for the solver."""
        left = self.clock.remaining
        kept_for_the_solver = last_word * (self.clock.elapsed + left) if left < math.inf else 0.0
        return Clock(max(0.0, min(share * left, left - kept_for_the_solver)), self.clock)

    def _retime(self, share: float) -> bool:
        """One cooling, and the solver's choice among its placements. Returns whether they have helped."""
        cooling = self._before_the_last_word(share, tuning.LAST_WORD)
        has_helped = self.retiming.anneal(cooling)
        clock = self.request.briefly(max(tuning.LISTED_SECONDS, tuning.LISTED_TIME * cooling.elapsed))
        return self._recombination.run(clock) or has_helped
