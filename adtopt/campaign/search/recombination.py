"""Have a solver put a schedule together from the placements that the runs have in many good ones.

This is construct, merge, solve and adapt (Blum, Pinacho, López-Ibáñez and Lozano 2016). Retiming supplies the
placements and a start. The model gets more of them after a solve that ends early, and fewer after one that
runs out of time.
"""

import math
from collections import defaultdict

from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.model.listed_decision import ListedDecision
from adtopt.campaign.pricing.workload import Schedule, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.fixed_order import ModelSolver
from adtopt.campaign.search.retiming import Retiming
from adtopt.solvers.interface.clock import Clock


class Recombination:
    def __init__(self, model_solver: ModelSolver, retiming: Retiming) -> None:
        self.model_solver, self.retiming = model_solver, retiming
        self.best, self.workload = model_solver.best, model_solver.workload
        self.spare = tuning.SPARE_PLACEMENTS  # beside those of the best schedule

    def run(self, clock: Clock) -> bool:
        """Returns whether it has found a better schedule."""
        best, before = self.best, self.best.objective
        if any((start := best.schedules[-1]).values()) and not clock.stopped:
            decision = self._decision()
            decision.complete(self.workload.objective)
            decision.start_from(start)
            _, schedule = self.model_solver.solve(decision, tuning.FIXED_GAP * best.request.gap, clock)
            if not best.request.is_repeatable:
                self.spare *= tuning.FEWER_PLACEMENTS if clock.stopped else tuning.MORE_PLACEMENTS
            if schedule and schedule != start and (seated := self._seated(schedule)):
                best.offer(best.compacted(seated, self.model_solver.clock), decision.name)
        if self.retiming.leads:  # else times or plans that are not listed may be better
            self.model_solver.keep_the_best()
        return best.objective < before

    def _decision(self) -> ListedDecision:
        """The best schedules give their plans and their placements first."""
        plans: dict[int, int] = {}
        placements: dict[int, dict[int, list[Placement]]] = defaultdict(lambda: defaultdict(list))
        spare = 0
        for schedule in (self.best.schedules[-1], *self.retiming.best_visited):
            for column in filter(None, schedule.values()):
                if plans.setdefault(column.test, column.plan) != column.plan:
                    continue
                for run, placement in enumerate(column.placements):
                    if placement and placement not in (of_run := placements[column.test][run]):
                        spare += bool(of_run)
                        of_run.append(placement)
            if spare >= self.spare:
                break
        self.spare = min(self.spare, max(spare, tuning.SPARE_PLACEMENTS))
        return ListedDecision(self.workload, self.model_solver.problems, plans, placements)

    def _seated(self, schedule: Schedule) -> Schedule | None:
        """The model splits a unit between sittings, so a reading may miss its window. Its test moves."""
        rest, unseated = dict(schedule), []
        while self.workload.lab.roster and (late := self.workload.profile(rest).seating.late):
            stay = late[0][1].stay
            test = next(test for test in rest if any(at.stay == stay for at in placements_of([rest[test]])))
            unseated.append(test)
            del rest[test]
        return self.retiming.recreated(schedule, unseated, math.inf) if unseated else schedule
