"""Small seeded labs with fixed tests, timed readings, due dates and moves, and brute force for them.

All their times are whole hours, so some best schedule has only those. The rules here are the oracle's own.
"""

import itertools
import math
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

import adtopt
from tests.campaigns import oracle
from tests.campaigns.labs import constant_stress, problem_of

RULES = [
    "due",
    "station",
    "count",
    "shifts",
    "night",
    "break",
    "zone",
    "two",
    "leeway",
    "twins",
    "daily",
    "links",
    "optimised",
    "undated",
    "all",
]
HORIZON = 24 * 12  # every test's deadline
WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def small_quarter(seed, rule, objective="cost"):
    rng = np.random.default_rng([seed, RULES.index(rule)])

    def has(name):
        return rule == name or (rule == "all" and name != "undated" and rng.random() < 0.3)

    def one_of(*options):
        return options[rng.integers(len(options))]

    calendar = {"start": f"2027-03-{rng.integers(22, 27)}T07:00", "working_days": WEEK[: one_of(5, 6)]}
    calendar |= {"hours": [8, 12], "holidays": ["2027-03-30"] * one_of(0, 1)}
    calendar |= {"hours": [22, 2]} if has("night") else {"hours": [[8, 10], [11, 13]]} if has("break") else {}
    calendar |= {"time_zone": "Europe/Berlin"} if has("zone") else {}
    calendar |= {"max_readings_per_day": one_of(3, 4)} if has("daily") else {}
    resources, needs = [{"name": "Tester", "count": 1 + has("count")}], [["Tester"]]
    if has("shifts"):
        early = {"hours": [7, 10], "away": [{"start": (away := 24 * one_of(1, 2, 3)), "end": away + 26}]}
        late = {"hours": one_of([9, 12], [9, 13], [23, 1]), "working_days": WEEK[: one_of(4, 7)]}
        resources.append({"name": "People", "shifts": [early, late]})
        needs = [one_of(["Tester", "People"], ["People"]), ["Tester", "People"]]
    if has("two"):
        resources.append({"name": "Scope"})
        needs += [["Scope"], ["Scope", "Tester"], []]
    oven = {"name": "Oven", "unit": "degC", "setup_time": one_of(0, 2), "capacity": one_of(4, 5)}
    oven |= {"shared": True, "settings": [80, 120]} if one_of(0, 1, 1) else {}
    chambers = [oven] + [oven | {"name": "Kiln"}] * one_of(0, 1)
    if has("links"):
        chambers[0] = oven | {"out_of_service": [{"start": (start := one_of(20, 50)), "end": start + 20}]}

    def lot():
        times = one_of([0, 24], [24], [24, 48], [0, 25], [2, 26], [47])
        return {"stress": [one_of(80, 120, 120)], "units": one_of(1, 2, 2, 3), "times": times}

    tests, has_twins, is_optimised = [], has("twins"), has("optimised")
    for name in "xyz"[: 3 - (has_twins or is_optimised)]:
        groups = [lot()]
        groups += [one_of(groups[0], lot())] * (has_twins and name == "x" and not is_optimised)
        instance = {"problem": "fixed", "stresses": [{"unit": "degC"}], "groups": groups}
        test = {"name": name, "release": one_of(0, 0, 2, 24), "deadline": HORIZON, "instance": instance}
        test |= {"due": test["release"] + int(rng.integers(20, 70)), "late_cost": int(rng.integers(1, 50))}
        if is_optimised and name == "x":
            test["instance"] = constant_stress(rng, time_step=24, max_units=3)
            test["weight"] = 100 / adtopt.solve(problem_of(test["instance"]), gap=0.05).loss
        if rule != "due" and (rule != "all" or one_of(0, 1, 1, 1)):
            reading = {"early": one_of(0, 2, 22), "late": one_of(4, 24, 25), "needs": one_of(*needs)}
            if rule == "undated" or is_optimised:  # else the ways to read are too many to list
                reading |= {"early": min(reading["early"], 2), "late": 4}
            is_quick = rule == "leeway" and one_of(0, 1, 1)
            minutes = one_of(60, 120) if reading["late"] == 24 else 60
            test["reading"] = reading | {"minutes_per_unit": 0 if is_quick else minutes}
        if has("links"):
            penalty = {"optional": True, "penalty": int(rng.integers(20, 200))}
            test |= one_of({}, penalty, {"after": ["x"] * (name != "x")}, {"deadline": test["due"] + 60})
        tests.append(test | {"start_together": has_twins and bool(one_of(0, 0, 1))})
    dates = {} if rule == "undated" else {"calendar": calendar}
    if rule == "undated":
        tests = [test | {"deadline": 110, "due": test["release"] + 24} for test in tests]
    goal = {"objective": "weighted-loss" if is_optimised and objective == "cost" else objective}
    return adtopt.Campaign(
        tests=tests, chambers=chambers, resources=resources, time_unit="h", goal=goal, **dates
    )


class Lot(NamedTuple):
    test: str
    number: int
    units: int
    stress: float | None  # None at use
    times: tuple


class Stay(NamedTuple):
    lot: Lot
    chamber: str | None
    start: int
    end: int


class Quarter:
    """`last` is a result, in which nothing has started: only its moves count."""

    def __init__(self, campaign, last=None):
        self.data, self.last = campaign.to_dict(), last
        self.calendar = self.data.get("calendar", {"start": "2027-01-01T00:00"})
        self.tests = {test["name"]: test for test in self.data["tests"]}
        self.chambers = {chamber["name"]: chamber for chamber in self.data["chambers"]}
        self.resources = {resource["name"]: resource for resource in self.data["resources"]}
        self.move_cost = self.data.get("replan", {}).get("move_cost", 0)
        for method in ("shown", "count", "is_open", "ways_to_read", "can_read", "stays_of"):
            setattr(self, method, cache(getattr(self, method)))

    # The clock.

    def shown(self, hour):
        zone = ZoneInfo(self.calendar.get("time_zone", "UTC"))
        start = datetime.fromisoformat(self.calendar["start"]).replace(tzinfo=zone)
        return (start.astimezone(UTC) + timedelta(hours=hour)).astimezone(zone)

    def _works(self, table, hour):
        """In the hour that begins then."""
        moment, hours = self.shown(hour), table.get("hours", [0, 24])
        for first, last in hours if isinstance(hours[0], list) else [hours]:
            is_morning_after = last < first and moment.hour < last
            day = moment.date() - timedelta(days=is_morning_after)
            is_a_workday = WEEK[day.weekday()] in table.get("working_days", WEEK)
            is_a_workday &= day not in map(date.fromisoformat, self.calendar.get("holidays", ()))
            if is_a_workday and (is_morning_after or first <= moment.hour < (last if last > first else 24)):
                return not any(away["start"] <= hour < away["end"] for away in table.get("away", ()))
        return False

    def count(self, name, hour):
        if name is None:
            return 99 * self._works(self.calendar, hour)
        shifts = self.resources[name].get("shifts", [{}])
        return self.resources[name].get("count", 1) * sum(
            self._works(self.calendar | s, hour) for s in shifts
        )

    def is_open(self, needs, time):
        """At that instant."""
        return any(all(self.count(name, hour) for name in needs) for hour in (time - 1, time))

    # Readings.

    def ways_to_read(self, lot, start, end):
        """Each as what it takes of each resource in each hour, and of each day. Its last sitting ends it."""
        test = self.tests[lot.test]
        rule = {"early": 0, "late": 0, "minutes_per_unit": 0, "needs": []} | test.get("reading", {})
        needs, hours = tuple(rule["needs"]) or (None,), int(rule["minutes_per_unit"] // 60)
        options = []
        for time in lot.times:
            opens, closes = max(start, start + time - rule["early"]), min(end, start + time + rule["late"])
            if not time:
                opens, closes = max(test["release"], start - rule["early"] - rule["late"]), start
            begins = [
                begin
                for begin in range(int(opens), int(closes) - hours + 1)
                if all(self.count(name, begin + k) for name in needs for k in range(hours))
                and self.is_open(needs, begin)
            ]
            combine = itertools.combinations if hours else itertools.combinations_with_replacement
            is_whole = not hours and ("reading" not in test or "max_readings_per_day" not in self.calendar)
            options.append(
                [(b,) * lot.units for b in begins] if is_whole else list(combine(begins, lot.units))
            )
        ways = set()
        for begins in (sum(chosen, ()) for chosen in itertools.product(*options)):
            is_in_order = all(a + hours <= b for a, b in itertools.pairwise(begins))
            if is_in_order and max(start + lot.times[-1], begins[-1] + hours) == end:
                taken = Counter((name, begin + k) for begin in begins for name in needs for k in range(hours))
                days = (
                    self.shown(begin).date() for begin in begins if "max_readings_per_day" in self.calendar
                )
                ways.add(frozenset((taken + Counter(days)).items()))
        return ways

    def can_read(self, stays):
        def holds(key):
            return self.count(*key) if isinstance(key, tuple) else self.calendar["max_readings_per_day"]

        def fits(options, used):
            if not options:
                return True
            left = ([w for w in ways if all(used[key] + n <= holds(key) for key, n in w)] for ways in options)
            first, *rest = sorted(left, key=len)
            return any(fits(rest, used + Counter(dict(way))) for way in first)

        return fits([self.ways_to_read(*stay) for stay in stays], Counter())

    # Chambers.

    def stays_of(self, lot):
        test, found = self.tests[lot.test], []
        for name in [None] if lot.stress is None else self.chambers:
            chamber = self.chambers.get(name, {"setup_time": 0, "capacity": math.inf})
            for start in range(int(max(test["release"], chamber["setup_time"])), int(test["deadline"])):
                latest = min(test["deadline"], start + lot.times[-1] + test.get("reading", {}).get("late", 0))
                for end in (
                    range(start + lot.times[-1], int(latest) + 1) if self.is_open((None,), start) else ()
                ):
                    outages = chamber.get("out_of_service", ())
                    is_out = any(
                        o["start"] < end and start - chamber["setup_time"] < o["end"] for o in outages
                    )
                    if (
                        not is_out
                        and lot.units <= chamber["capacity"]
                        and self.can_read(((lot, start, end),))
                    ):
                        found.append(Stay(lot, name, start, end))
        return found

    def fits_beside(self, stay, others):
        test = self.tests[stay.lot.test]
        for other in others:
            if other.lot.test == stay.lot.test and test["start_together"] and other.start != stay.start:
                return False
            for first, then in ((stay, other), (other, stay)):
                if first.lot.test in self.tests[then.lot.test].get("after", ()) and first.end > then.start:
                    return False
        if stay.chamber is None:
            return True
        chamber = self.chambers[stay.chamber]
        there = [other for other in others if other.chamber == stay.chamber]
        for other in there:
            are_close = (
                stay.start < other.end + chamber["setup_time"]
                and other.start < stay.end + chamber["setup_time"]
            )
            if are_close and not (chamber.get("shared") and other.lot.stress == stay.lot.stress):
                return False
        there.append(stay)
        loads = (sum(b.lot.units for b in there if b.start <= a.start < b.end) for a in there)
        return max(loads) <= chamber["capacity"]

    # The search.

    def lots_of(self, name, plan):
        if self.tests[name]["instance"]["problem"] == "fixed":
            groups = enumerate(self.tests[name]["instance"]["groups"])
            return [Lot(name, k, g["units"], g["stress"][0], tuple(g["times"])) for k, g in groups]
        runs = enumerate(oracle.runs_of(name, self.tests[name]["instance"], plan))
        return [
            Lot(
                name,
                k,
                run.units,
                None if run.at_use else run.steps[0][0][1],
                tuple(int(t) for t, _ in run.readings),
            )
            for k, run in runs
        ]

    def choices(self, name):
        """(loss, penalty, plan, lots) of each way to run a test, or to leave it out."""
        test = self.tests[name]
        if test.get("optional"):
            yield 0, test["penalty"], "left out", []
        if test["instance"]["problem"] == "fixed":
            yield 0, 0, self.last and self.last.plans.get(name), self.lots_of(name, None)
            return
        problem, plans = problem_of(test["instance"]), {}
        for draft in oracle.drafts(test["instance"]):
            with suppress(adtopt.InputError):
                if not problem.violations(plan := problem.plan_from(draft)):
                    plans[repr(plan)] = plan
        yield from ((test["weight"] * problem.loss(p), 0, p, self.lots_of(name, p)) for p in plans.values())

    def charged(self, stays, kept_plans):
        """For lateness and any makespan, and for the moves of these runs."""
        ends = {}
        for stay in stays:
            ends[stay.lot.test] = max(ends.get(stay.lot.test, 0), stay.end)
        late = sum(
            self.tests[t]["late_cost"] * max(0, end - self.tests[t]["due"]) / 24 for t, end in ends.items()
        )
        last = (
            {(r["test"], r["run"] - 1): (r["chamber"], r["start"]) for r in self.last.schedule}
            if self.last
            else {}
        )
        moves = sum(s.lot.test in kept_plans and last[s.lot[:2]] != (s.chamber, s.start) for s in stays)
        return (
            late
            + self.move_cost * moves
            + max(ends.values(), default=0) * (self.data["goal"]["objective"] == "makespan")
        )

    def optimum(self):
        best, objective = math.inf, self.data["goal"]["objective"]

        def search(lots, booked, base, kept_plans):
            nonlocal best
            if not lots:
                best = base + self.charged(booked, kept_plans)
                return
            options = ([s for s in self.stays_of(lot) if self.fits_beside(s, booked)] for lot in lots)
            values = [sorted((self.charged([*booked, s], kept_plans), s) for s in stays) for stays in options]
            if not all(values):
                return
            now = self.charged(booked, kept_plans)
            rises = {}
            for lot, of_lot in zip(lots, values, strict=True):
                rises[lot.test] = max(rises.get(lot.test, 0), of_lot[0][0] - now)
            to_come = sum(rise for test, rise in rises.items() if test != lots[0].test) * (
                objective != "makespan"
            )
            for value, stay in values[0] if base + now + max(rises.values()) < best - 1e-9 else ():
                if base + value + to_come >= best - 1e-9:
                    return
                if self.can_read(tuple((s.lot, s.start, s.end) for s in (*booked, stay))):
                    search(lots[1:], [*booked, stay], base, kept_plans)

        ways = []
        for chosen in itertools.product(*map(list, map(self.choices, self.tests))):
            losses, penalties, plans, lots = zip(*chosen, strict=True)
            base = {"weighted-loss": sum(losses), "worst-loss": max(losses)}.get(objective, 0) + sum(
                penalties
            )
            kept = {
                t
                for t, plan in zip(self.tests, plans, strict=True)
                if self.last and self.last.plans.get(t, 0) == plan
            }
            base += (
                self.move_cost * sum(row["test"] not in kept for row in self.last.schedule)
                if self.last
                else 0
            )
            ways.append((base, sum(lots, []), kept))
        for base, lots, kept in sorted(ways, key=lambda way: way[0]):
            if base < best:
                search(lots, [], base, kept)
        return best

    def allows(self, result):
        """By its rows alone. A sitting may lie off the hours, so it is checked minute by minute."""
        stays, held = [], Counter()
        for row in result.schedule:
            lot = self.lots_of(row["test"], result.plans[row["test"]])[row["run"] - 1]
            stay, rule = (
                Stay(lot, row["chamber"], row["start"], row["end"]),
                self.tests[lot.test].get("reading"),
            )
            sittings = [r for r in result.readings if (r["test"], r["run"]) == (row["test"], row["run"])]
            assert stay.end == max(stay.start + lot.times[-1], sittings[-1]["end"])
            assert sum(r["units"] for r in sittings) == lot.units * len(lot.times)
            for sitting in sittings if rule else ():
                after = sitting["planned"] - stay.start
                assert (
                    stay.start + after - rule["early"] - rule["late"] * (not after) <= sitting["time"] + 1e-6
                )
                assert sitting["end"] <= sitting["planned"] + rule["late"] * bool(after) + 1e-6
                minutes = range(round(60 * sitting["time"]), round(60 * sitting["end"]))
                assert len(minutes) == sitting["units"] * rule["minutes_per_unit"]
                held.update((name, minute) for name in rule["needs"] or [None] for minute in minutes)
            if not self.fits_beside(stay, stays):
                return False
            stays.append(stay)
        return all(count <= self.count(name, minute // 60) for (name, minute), count in held.items())
