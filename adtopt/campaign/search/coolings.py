"""Give annealing its turns in a search, on this core and on others."""

import itertools
import math
from collections.abc import Sequence

from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.pricing.workload import Column, Schedule, Workload
from adtopt.campaign.search import tuning
from adtopt.campaign.search.annealing import Annealing, Choice, Cooling
from adtopt.campaign.search.rests import Rest
from adtopt.campaign.search.sums import SumSearch
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.other_cores import OtherCores

Cooled = tuple[list[Choice], Sequence[WorkCentre]]  # with the work centres that its runs refer to


def suits_annealing(workload: Workload) -> bool:
    """Whether a menu and a grid can see all that counts."""
    has_charges = any(test.job.late_rate or test.job.waiting for test in workload.tests)
    is_a_sum = workload.objective in ("weighted-loss", "cost")
    sees_all = not (workload.rules or workload.lab.roster or workload.lab.started or has_charges)
    return is_a_sum and sees_all and not workload.has_no_choice_of_plans


def _cooled(annealing: Annealing, cooling: Cooling, clock: Clock) -> Cooled:
    return annealing.cooled(cooling, clock), annealing.grid.lab.all_centres


class Coolings:
    """Each starts from the best schedule, and is longer than the last."""

    def __init__(self, search: SumSearch, other_cores: OtherCores[Cooled]) -> None:
        self.search, self.best, self.workload = search, search.best, search.workload
        self.other_cores, self._seeds = other_cores, itertools.count(1)
        tests = len(self.workload.tests)
        self.steps = max(tuning.FEWEST_STEPS, tuning.FIRST_COOLING_STEPS * tests)  # of the next
        self._most_steps = max(
            self.steps, min(tuning.MOST_COOLING_STEPS, tuning.STEPS_A_PAIR * tests) * tests
        )
        self._seconds_a_step, self._rest = 0.0, Rest(self.best)
        self._annealing: tuple[object, Annealing] | None = None  # with the root whose prices it has
        self._begun: tuple[Annealing, Schedule] | None = None  # on the other cores

    @property
    def is_due(self) -> bool:
        return self.search.root is not None and bool(self.best.schedules) and self._rest.is_over

    def _prepared(self) -> tuple[Annealing, Schedule]:
        root, schedule = self.search.root, self.best.schedules[-1]
        assert root is not None
        if self._annealing is None or self._annealing[0] is not root:
            self._annealing = root, Annealing(*root, schedule, self.best.request.clock)
        return self._annealing[1], schedule

    def _cooling(self, schedule: Schedule, steps: int, clock: Clock) -> Cooling:
        start = []
        for test, column in sorted(schedule.items()):
            value, cost = self.workload.value({test: column}), self.workload.cost([column])
            start.append(Choice(None, column.placements if column else (), value, cost, is_new=False))
        return Cooling(start, steps, clock.remaining, next(self._seeds))

    def begin(self, steps: int, clock: Clock) -> None:
        """On the other cores, while this one does something else."""
        annealing, schedule = self._begun = self._prepared()
        for _ in range(self.other_cores.count):
            self.other_cores.begin(_cooled, clock, annealing, self._cooling(schedule, steps, clock))

    def collect(self, clock: Clock) -> None:
        for cooled in self.other_cores.results(clock):
            assert self._begun is not None
            self._offer(*self._begun, *cooled)

    def run(self, clock: Clock, alone: bool = False, may_be_last: bool = False) -> bool:
        """One on every core. The last takes all the time that is left. Returns whether they have helped."""
        before, steps = self.best.objective, self.steps
        annealing, schedule = self._prepared()
        for_two = (1 + tuning.COOLING_GROWTH) * steps * self._seconds_a_step  # this one and the next
        if may_be_last and clock.remaining < for_two:
            steps = math.ceil(tuning.SPARE_STEPS * clock.remaining / self._seconds_a_step)
        if not alone:
            self.begin(steps, clock)
        taken, since = Clock(parent=clock), self._rest.now
        self._offer(annealing, schedule, *_cooled(annealing, self._cooling(schedule, steps, clock), clock))
        self._seconds_a_step = self._seconds_a_step if clock.stopped else taken.elapsed / steps
        self.collect(clock)
        self._rest.begin(since, tuning.COOLING_REST)
        self.steps = min(tuning.COOLING_GROWTH * self.steps, self._most_steps)
        return self.best.objective < before

    def _offer(
        self, annealing: Annealing, start: Schedule, choices: list[Choice], centres: Sequence[WorkCentre]
    ) -> None:
        """Another process has sent copies of the work centres."""
        own = dict(zip(centres, self.workload.lab.all_centres, strict=True))

        def here(run: Placement) -> Placement:
            return run._replace(place=run.place._replace(centre=own[run.place.centre]))

        def column_of(test: int, choice: Choice) -> Column | None:
            if choice.plan is None:
                return None
            (plan,) = self.workload.tests[test].add(annealing.menus[test].plans[[choice.plan]]).tolist()
            return Column(test, plan, tuple(run and here(run) for run in choice.runs))

        new = {test: column_of(test, choice) for test, choice in enumerate(choices) if choice.is_new}
        self.best.offer(start | new, "annealing")
