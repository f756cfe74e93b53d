"""Brute force for the campaigns of labs.py: every plan, every chamber, and every start on their grid.

It takes only the loss and the limits of single plans from the package. The rules of the lab are its own.
"""

import itertools
import math
from collections import Counter
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

import adtopt
from tests.campaigns.labs import GRID, problem_of


class Run(NamedTuple):
    test: str
    units: int
    steps: tuple  # the conditions in turn, each as (unit, level, level at use) for each stress
    readings: tuple  # (time, units)

    @property
    def length(self):
        return self.readings[-1][0]

    @property
    def at_use(self):
        return len(self.steps) == 1 and all(level == use for _, level, use in self.steps[0])


class Stay(NamedTuple):
    run: Run
    chamber: str | None
    start: float

    @property
    def end(self):
        return self.start + self.run.length


def drafts(instance):
    test, kind = instance["test"], instance["problem"]
    if kind == "custom":
        conditions = list(itertools.product(*(stress["levels"] for stress in instance["stresses"])))
        schedules = test.get("schedules") or [[time] for time in test["readouts"]]
        groups = [{"stress": list(c), "times": s} for c in conditions for s in schedules if s != [0]]
        groups += [{"times": [0]}] * ([0] in schedules)
        for total in range(1, test["max_units"] + 1):
            for chosen in itertools.combinations_with_replacement(range(len(groups)), total):
                yield {"groups": [groups[g] | {"units": units} for g, units in Counter(chosen).items()]}
    elif kind == "step-stress":
        yield from ({"inspections": list(own)} for own in itertools.product(range(3), repeat=3))
    else:
        step = test.get("time_step", 24)
        for steps, inspections in itertools.product(range(1, 5), repeat=2):
            levels = 1 if kind == "acceptance" else 3
            for units in (
                itertools.product(range(6), repeat=levels) if steps * step * inspections <= 48 else ()
            ):
                stress = {} if kind == "acceptance" else {"stress": instance["stress"]["levels"]}
                yield {"interval": step * steps, "inspections": inspections, "units": list(units)} | stress


def runs_of(name, instance, plan):
    if plan.groups is not None:
        by_condition = {}
        for group in sorted(plan.groups, key=lambda group: group.times == [0]):
            by_condition.setdefault((tuple(group.stress), group.times == [0]), []).append(group)
        for (condition, _), groups in by_condition.items():
            step = tuple(
                (own["unit"], x, own["use"]) for own, x in zip(instance["stresses"], condition, strict=True)
            )
            readings = sum((Counter(dict.fromkeys(group.times, group.units)) for group in groups), Counter())
            yield Run(name, sum(group.units for group in groups), (step,), tuple(sorted(readings.items())))
        return

    def run(units, levels):
        times = [plan.interval * k for k in range(1, round(plan.duration / plan.interval) + 1)]
        steps = tuple((("degC", level, 40),) for level in levels)
        return Run(name, units, steps, tuple((time, units) for time in times))

    if instance["problem"] == "step-stress":
        yield run(
            plan.units, [level for level, count in zip(plan.stress, plan.inspections, strict=True) if count]
        )
    elif plan.stress is None:
        yield run(plan.units, [])
    else:
        yield from (run(units, [level]) for units, level in zip(plan.units, plan.stress, strict=True))


class Lab:
    """`last` is a result, of which what has started before `now` stays."""

    def __init__(self, campaign, last=None, now=0):
        self.data, self.now, self.last = campaign.to_dict(), now, last
        self.tests = {test["name"]: test for test in self.data["tests"]}
        self.chambers = {chamber["name"]: chamber for chamber in self.data["chambers"]}
        self.old = self.stays_of(last) if last else []
        self.started = [stay for stay in self.old if stay.start < now]
        self.day_of, self.set_points = cache(self._day_of), cache(self._set_points)

    def stays_of(self, result):
        runs = {
            name: list(runs_of(name, self.tests[name]["instance"], plan))
            for name, plan in result.plans.items()
        }
        assert len(result.schedule) == sum(map(len, runs.values()))
        return [
            Stay(runs[row["test"]][row["run"] - 1], row["chamber"], row["start"]) for row in result.schedule
        ]

    def _day_of(self, time):
        """The date, or None outside working time."""
        if not (calendar := self.data.get("calendar")):
            return "any"
        moment = datetime.fromisoformat(calendar["start"]) + timedelta(hours=time)
        works = moment.strftime("%a").lower() in calendar["working_days"]
        works &= str(moment.date()) not in calendar["holidays"]
        hour = moment.hour + moment.minute / 60
        return moment.date() if works and calendar["hours"][0] <= hour <= calendar["hours"][1] else None

    def _set_points(self, run, name):
        """What the chamber is set to in turn, or None if it cannot take the run."""
        chamber, points = self.chambers[name], []
        stresses = chamber.get("stresses", [chamber])
        for step in run.steps:
            levels = {unit: level for unit, level, _ in step}
            point = tuple(levels.get(stress["unit"]) for stress in stresses)
            if any(
                level != use and unit not in [own["unit"] for own in stresses] for unit, level, use in step
            ):
                return None
            if any(
                x is not None and x > own.get("max", math.inf) for x, own in zip(point, stresses, strict=True)
            ):
                return None
            matches = (
                all(x in (None, y) for x, y in zip(point, own, strict=True))
                for own in chamber.get("settings", [])
            )
            if "settings" in chamber and not any(matches):
                return None
            points.append(point)
        return tuple(points) if run.units <= chamber.get("capacity", math.inf) else None

    def _may_share(self, a, b):
        points = self.set_points(a.run, a.chamber)
        is_shared = self.chambers[a.chamber].get("shared")
        return is_shared and len(points) == 1 and points == self.set_points(b.run, a.chamber)

    def _is_set_up(self, stay, setup):
        """After now, unless the last schedule had already begun that set-up."""
        begun = [old for old in self.old if old.chamber == stay.chamber and old.start - setup < self.now]
        if stay.start >= self.now + setup or not begun:
            return stay.start >= self.now + setup
        last = max(begun, key=lambda old: old.start)
        if self._may_share(stay, last):
            return stay.start >= min(old.start for old in begun if self._may_share(stay, old))
        is_own = (last.run.test, last.run.steps[:1]) == (stay.run.test, stay.run.steps[:1])
        return is_own and not self._may_share(last, last) and self.now <= last.start <= stay.start

    def fits_alone(self, stay):
        test, run = self.tests[stay.run.test], stay.run
        if stay.start < max(self.now, test["release"]) or stay.end > test["deadline"]:
            return False
        if not all(self.day_of(stay.start + time) for time in (0, *dict(run.readings))):
            return False
        if stay.chamber is None or run.at_use:
            return stay.chamber is None and run.at_use
        chamber = self.chambers[stay.chamber]
        setup, outages = chamber["setup_time"], chamber.get("out_of_service", [])
        is_out = any(own["start"] < stay.end and stay.start - setup < own["end"] for own in outages)
        return self.set_points(run, stay.chamber) is not None and not is_out and self._is_set_up(stay, setup)

    def fits_beside(self, stay, others):
        test = self.tests[stay.run.test]
        for other in others:
            if other.run.test == stay.run.test and test.get("start_together") and other.start != stay.start:
                return False
            if other.run.test in test.get("after", ()) and other.end > stay.start:
                return False
            if (
                stay.run.test in self.tests[other.run.test].get("after", ())
                and stay.end > other.start >= self.now
            ):
                return False
            if stay.chamber and other.chamber == stay.chamber and not self._may_share(stay, other):
                setup = self.chambers[stay.chamber]["setup_time"]
                if stay.start < other.end + setup and other.start < stay.end + setup:
                    return False
        room = self.chambers[stay.chamber].get("capacity") if stay.chamber else self.data.get("room_at_use")
        company = [own for own in (*others, stay) if own.chamber == stay.chamber]
        for time in (own.start for own in company if stay.start <= own.start < stay.end and room is not None):
            if sum(own.run.units for own in company if own.start <= time < own.end) > room:
                return False
        daily = Counter()
        for own in (
            (*others, stay) if (most := self.data.get("calendar", {}).get("max_readings_per_day")) else ()
        ):
            for time, units in own.run.readings:
                daily[self.day_of(own.start + time)] += units
        return all(units <= most for units in daily.values())

    def allows(self, result):
        stays = self.stays_of(result)
        new = [stay for stay in stays if stay not in self.started]
        return set(self.started) <= set(stays) and all(
            self.fits_alone(stay) and self.fits_beside(stay, self.started + new[:k])
            for k, stay in enumerate(new)
        )

    def choices(self, name):
        """(cost, weighted loss, penalty, runs to place) of each way to run a test, or to leave it out."""
        test = self.tests[name]
        problem, started = (
            problem_of(test["instance"]),
            [stay.run for stay in self.started if stay.run.test == name],
        )
        plans = [self.last.plans[name]] if started else []
        for draft in [] if started else drafts(test["instance"]):
            try:
                plan = problem.plan_from(draft)
            except adtopt.InputError:
                continue
            if not problem.violations(plan) and problem.relative_error(plan) <= test.get(
                "relative_error", math.inf
            ):
                plans.append(plan)
        for plan in plans:
            runs = tuple(run for run in runs_of(name, test["instance"], plan) if run not in started)
            if all(self.stays_for(run) for run in runs):
                yield plan.cost or 0, test["weight"] * problem.loss(plan), 0, runs
        if test.get("optional") and not started:
            yield 0, 0, test["penalty"], ()

    @cache  # noqa: B019
    def stays_for(self, run):
        starts = range(0, int(self.tests[run.test]["deadline"]) + 1, GRID)
        stays = (Stay(run, chamber, start) for start in starts for chamber in (None, *self.chambers))
        return [stay for stay in stays if self.fits_alone(stay) and self.fits_beside(stay, self.started)]

    def can_place(self, options, booked):
        """`options` has, for each run, the stays that still fit."""
        if not options:
            return True
        first, *rest = sorted(options, key=len)
        for stay in first:
            now_booked = [*booked, stay]
            left = [[own for own in stays if self.fits_beside(own, now_booked)] for stays in rest]
            if all(left) and self.can_place(left, now_booked):
                return True
        return False

    @cache  # noqa: B019
    def fits(self, runs, until=math.inf):
        return self.can_place(
            [[own for own in self.stays_for(run) if own.end <= until] for run in runs], self.started
        )

    def optimum(self):
        objective, budget = self.data["goal"]["objective"], self.data.get("cost", {}).get("budget", math.inf)
        ways = []
        each = [[own for own in self.choices(name) if self.fits(own[3])] for name in self.tests]
        for chosen in itertools.product(*each):
            costs, losses, penalties, runs = zip(*chosen, strict=True)
            level = {"weighted-loss": sum(losses), "worst-loss": max(losses), "cost": sum(costs)}.get(
                objective, 0
            )
            if sum(costs) <= budget:
                ways.append((level + sum(penalties), math.inf, runs))
        if objective == "makespan":
            first = int(max((stay.end for stay in self.started), default=0))
            ends = range(first, int(max(test["deadline"] for test in self.tests.values())) + 1, GRID)
            ways = [(value + until, until, runs) for value, _, runs in set(ways) for until in ends]
        for value, until, runs in sorted(ways, key=lambda way: way[0]):
            parts = [*itertools.combinations(runs, 1), *itertools.combinations(runs, 2), runs]
            if all(self.fits(sum(part, ()), until) for part in parts):
                return value
        return math.inf
