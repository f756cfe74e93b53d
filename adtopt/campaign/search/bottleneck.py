"""Bounds and schedules for the worst loss or the makespan, by bisection on that *level*.

Under a cap on the level, what is left of the objective is the sum of the penalties, with any charges. A
schedule whose level lies between two caps costs at least the lower cap, plus the least penalties under the
higher one.
"""

import math
from dataclasses import replace
from itertools import pairwise

from adtopt.campaign.catalogues.catalogue import ScoreLimits, Scoring
from adtopt.campaign.pricing.workload import Aim, Schedule, Workload
from adtopt.campaign.search import tuning
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.hidden_parts import show_hidden_parts
from adtopt.campaign.search.starting import Typical
from adtopt.campaign.search.sums import SumSearch, Wanted, typical_charges
from adtopt.solvers.interface.clock import Clock


class Bottleneck(SumSearch):
    is_a_sum = False

    def __init__(self, workload: Workload, best: BestSchedule, typical: Typical, limit: Clock) -> None:
        super().__init__(workload, best, typical, limit)
        self.penalties = [test.job.penalty for test in workload.tests if test.job.optional]
        self.penalties += filter(None, [typical_charges(workload, best)])
        self.penalty = sum(self.penalties) / max(1, len(self.penalties)) or 1.0
        self.least_penalties: dict[float, float] = {}  # by cap
        # Plans that spare money and time leave the most room to the others.
        per_cost = (1 if workload.budget < math.inf else 0.01) / typical.cost
        per_penalty = tuning.PENALTY / self.penalty
        missing = tuning.MISSING * (1 + len(self.penalties))
        self.aim = Aim(0, per_cost, 1 / typical.time, per_penalty, missing)
        self.scale = 1.0

    def capped(self, aim: Aim, level: float) -> Aim:
        if self.workload.objective == "makespan":
            return replace(aim, latest=level)
        return replace(aim, most_loss=level)

    def _ranges(self) -> list[tuple[float, float, float]]:
        """Between each two caps: the least objective, and the caps."""
        top, lowest = self.best.objective, self.workload.level({})
        caps = sorted({lowest, top, *(cap for cap in self.least_penalties if lowest < cap < top)})
        ranges = []
        for low, high in pairwise(caps):
            above = (penalties for cap, penalties in self.least_penalties.items() if cap >= high)
            penalties = max(above, default=0.0)
            ranges.append((low + penalties, low, high))
        return ranges or [(top, top, top)]

    def relax(self, clock: Clock) -> None:
        if not self.best.schedules:
            self._try(math.inf, clock)
        for _ in range(tuning.MOST_CAPS):
            bound, low, high = min(self._ranges())
            self.best.raise_bound(bound)
            if self.best.is_proved or clock.stopped or not self.best.schedules:
                return
            precision = max(tuning.FINEST_LEVEL, tuning.LEVEL_SHARE * self.best.request.gap)
            if high - low <= precision * self.best.objective:
                if high in self.least_penalties or not self.penalties:
                    return
                self._try(high, clock)
            else:
                self._try(max(math.sqrt(low * high), high / tuning.STEP_DOWN if not low else 0), clock)

    def _try(self, level: float, clock: Clock) -> None:
        """Bound the penalties under a cap, and look for a schedule there."""
        self.least_penalties[level] = 0.0
        self.best.request.note("bisection", f"tries a cap of {level:.6g}")
        aim, tolerance = self.capped(self.aim, level), tuning.ROOM_TOLERANCE * len(self.workload.tests)
        show_hidden_parts(self, aim, clock, rounds=2)
        master = self.master(aim, self.scale, {})
        bound = self.generator.over_pools(master, tolerance, clock, rounds=3)
        if bound:
            self.generator.broaden({test: master.scoring(test, bound.prices) for test in master.tests}, clock)
            bound = self.generator.over_pools(master, tolerance, clock)
        if bound is None:
            return
        self.seeds = master.promising(tuning.SEEDS)
        if master.is_short:
            if self.has_no_room(aim, clock):
                self.least_penalties[level] = math.inf
                return
            master = self.master(aim, self.scale, {})
            bound = self.generator.over_pools(master, tolerance, clock)
        if self.penalties:
            capped_aim = self.capped(Aim(missing=tuning.MISSING * self.penalty), level)
            alone = self.master(capped_aim, self.penalty, {})
            least = self.generator.over_all_plans(alone, self.finest_share, clock)
            self.least_penalties[level] = max(0.0, least.value) if least else 0.0
        could_gain = level + self.least_penalties[level] < self.best.objective or not self.best.schedules
        if bound and not master.is_short and could_gain:
            self.root = master, bound
            self.dived(self.root, {}, clock)

    def keep(self, schedule: Schedule | None, engine: str, clock: Clock) -> bool:
        return self.best.offer(schedule and self.best.compacted(schedule, clock), engine)

    @property
    def could_settle(self) -> bool:
        return False  # the bisection has gone as far as it can

    @property
    def worth_of_time(self) -> float:
        return 0.0

    def round_off(self, clock: Clock) -> None:
        pass  # each cap has had its own dive

    def dive(self, clock: Clock) -> bool:
        return False

    def improve(self, clock: Clock) -> bool:
        """Plan anew the tests that pass a lower cap, and some beside them."""
        if (schedule := self.best.schedule) is None:
            return bool(self.root) and super().dive(clock)
        workload, room = self.workload, self.best.objective - self.best.bound
        step = room * self.rng.choice([0.5, 0.2, 0.05, *[0, -0.5] * bool(self.penalties)])
        cap = workload.level(schedule) - step
        over = [test for test, column in schedule.items() if column and workload.level({test: column}) > cap]
        tests = self.rng.permutation(over or list(schedule))[: len(over) or 1].tolist()
        freed = self.related(schedule, tests)
        fixed = {test: column for test, column in schedule.items() if test not in freed}
        master = self.master(self.capped(self.aim, cap), self.scale, fixed)
        bound = self.generator.over_pools(master, tuning.DIVE_TOLERANCE, clock, 2 * tuning.DIVE_ROUNDS)
        return bound is not None and not master.is_short and self.dived((master, bound), fixed, clock)

    def scoring(self, test: int) -> Scoring:
        level = self.workload.level(self.best.schedule) if self.best.schedule else math.inf
        return self.workload.by_cost(test, self.capped(Aim(), level))

    @property
    def least_level(self) -> float:
        return min((low for bound, low, _ in self._ranges() if bound < self.best.objective), default=0.0)

    @property
    def priced_bound(self) -> float | None:
        return None

    def wanted(self, test: int, value: float) -> Wanted:
        job, aim = self.workload.tests[test].job, self.capped(Aim(), value)
        is_about_loss = self.best.schedules and self.workload.objective == "worst-loss"
        enough = Aim(most_loss=self.least_level).most_loss_of(job) if is_about_loss else math.inf
        return Wanted(self.workload.by_cost(test, aim), ScoreLimits(spread=0, enough=enough), enough)
