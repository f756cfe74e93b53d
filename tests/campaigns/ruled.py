"""Small campaigns under random rules of an analyst's own, and brute force for them.

A rule is written once, over names that are either those of the Pyomo block or arrays with an entry for every
pair of ways to run the two tests.
"""

import itertools
import math
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pyomo.environ as pyo

import adtopt
from tests.campaigns.labs import GRID, OBJECTIVES, small_lab
from tests.campaigns.oracle import Lab

LABS = ("optional", "shared", "calendar", "daily", "outage", "together", "custom", "kinds", "room")


def two_tests(seed):
    """With dates, which limit nothing unless the lab has a calendar of its own."""
    data = small_lab(seed, LABS[seed % len(LABS)], OBJECTIVES[seed // 3 % 4]).to_dict()
    data["tests"] = data["tests"][:2]
    for test in data["tests"]:
        if test["instance"]["problem"] == "constant-stress" and "levels" not in test["instance"]["test"]:
            test["instance"]["test"] |= {"time_step": 24, "max_units": 3}
            test.pop("relative_error", None)
        elif test["instance"]["problem"] == "custom":
            test["instance"]["test"]["max_units"] = 3
            test.pop("relative_error", None)
    return adtopt.Campaign(**{"calendar": {"start": "2027-03-01T06:00"}} | data)


# Rules. Each gives values that must not be above 0, or a term of the objective.


def random_rules(seed, campaign):
    """A function from the names to the rows and the objective."""
    chambers = [chamber.name for chamber in campaign.chambers]

    def rules(n):
        rng = np.random.default_rng([seed, 1])
        a, b = rng.permutation(["x", "y"]).tolist()
        chamber, days = str(rng.choice(chambers)), list(n.days)
        hours = lambda low, high: GRID * int(rng.integers(low // GRID, high // GRID + 1))  # noqa: E731

        def energy(some):
            return sum((1 + k) * n.run_hours[c, day] for k, c in enumerate(chambers) for day in some)

        rows = [
            lambda: [n.uses[a, c] + n.uses[b, c] - 1 for c in chambers],
            lambda: [n.uses[a, chamber]],
            lambda: [n.selected[a] - n.uses[a, chamber]],
            lambda: [n.end[a] + hours(0, 18) * n.selected[b] - n.start[b] - 300 * (1 - n.selected[b])],
            lambda: [n.start[a] - n.start[b] - hours(0, 12), n.start[b] - n.start[a]],
            lambda: [n.end[a] - n.start[a] - hours(24, 48)],
            lambda: [n.start[a] - hours(6, 36)],
            lambda: [hours(48, 84) - n.end[a]],
            lambda: [n.makespan - hours(60, 120)],
            lambda: [n.units[a] + n.units[b] - 5],
            lambda: [3 * n.selected[a] - n.units[a]],
            lambda: [n.cost[a] - n.cost[b] + 10],
            lambda: [n.total_cost - 250 - 60 * n.binary()],
            lambda: [n.loss[a] - n.loss[b]],
            lambda: [n.selected[a] - n.selected[b], n.loss[a] + n.loss[b] - rng.uniform(2, 8)],
            lambda: [n.named(energy(days[k : k + 2])) - hours(30, 78) for k in range(0, len(days), 2)],
            lambda: [n.run_hours[chamber, days[rng.integers(3)]] - hours(0, 12)],
            lambda: [hours(6, 24) - n.run_hours[chamber, days[2]]],
            lambda: [n.readings[day] - 3 - day.day % 2 for day in days],
            lambda: [1 - n.readings[days[rng.integers(2, 4)]]],
        ]
        losses = n.loss["x"] + rng.uniform(0.5, 2) * n.loss["y"]
        left_out = 2 - n.selected["x"] - n.selected["y"]
        goals = [
            lambda: n.objective,
            lambda: 3 * n.objective,
            lambda: losses + 0.02 * n.end[a] + 0.01 * n.end[b] + 6 * left_out,
            lambda: losses + 0.03 * n.makespan + 5 * left_out,
            lambda: losses + 0.05 * n.positive(n.end[a] - hours(30, 60)) + 5 * left_out,
            lambda: 0.01 * n.total_cost + losses - 9 * n.selected[a] - 4 * n.selected[b],
            lambda: losses + 0.5 * n.uses[a, chamber] + 0.01 * energy(days[:2]) + 5 * left_out,
            lambda: losses - 0.4 * n.units[a] - 0.01 * n.start[b] + 5 * left_out,
        ]
        chosen = [row for k in rng.choice(len(rows), rng.integers(1, 4), replace=False) for row in rows[k]()]
        return chosen, goals[rng.integers(len(goals))]() + 0.3 * n.binary()

    return rules


class BlockNames:
    """Those of the block, and ways to add variables of the analyst's own."""

    def __init__(self, model):
        self.model = model
        model.own, model.own_rows = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()

    def __getattr__(self, name):
        return getattr(self.model.lab, name)

    def binary(self):
        return getattr(self.model, "switch", 0)

    def positive(self, value):
        self.model.own_rows.add((variable := self.model.own.add()) >= value)
        return variable

    def named(self, value):
        self.model.own_rows.add((variable := self.model.own.add()) == value)
        return variable


def ruled_model(campaign, rules, has_binary):
    m = pyo.ConcreteModel()
    m.lab, m.rules = campaign.block(), pyo.ConstraintList()
    names = BlockNames(m)
    if has_binary:
        m.switch = pyo.Var(within=pyo.Binary)
    rows, goal = rules(names)
    for row in rows:
        m.rules.add(row <= 0)
    m.goal = pyo.Objective(expr=goal)
    return m


# Brute force.


class ArrayNames:
    """From a list of ways for each test, along two axes. A way is (cost, loss, stays), or None."""

    def __init__(self, lab, days, ways, binary):
        self.days, self.binary = days, lambda: binary
        self.positive, self.named = lambda value: np.maximum(0, value), lambda value: value
        for name in ("selected", "loss", "cost", "units", "start", "end", "uses", "run_hours", "readings"):
            setattr(self, name, defaultdict(int))
        self.first = datetime.fromisoformat(lab.data["calendar"]["start"])
        for (test, of_test), shape in zip(ways.items(), ((-1, 1), (1, -1)), strict=True):
            values = [self._values(test, way) if way else {} for way in of_test]
            for name, key in {entry for each in values for entry in each}:
                column = np.array([each.get((name, key), 0) for each in values], dtype=float)
                getattr(self, name)[key] = getattr(self, name)[key] + column.reshape(shape)
        self.makespan, self.total_cost = (
            np.maximum(self.end["x"], self.end["y"]),
            self.cost["x"] + self.cost["y"],
        )
        weighted = [lab.tests[test]["weight"] * self.loss[test] for test in ways]
        levels = {"weighted-loss": sum(weighted), "worst-loss": np.maximum(*weighted)}
        levels |= {"cost": self.total_cost, "makespan": self.makespan}
        penalties = sum(lab.tests[test].get("penalty", 0) * (1 - self.selected[test]) for test in ways)
        self.objective = levels[lab.data["goal"]["objective"]] + penalties

    def _values(self, test, way):
        cost, loss, stays = way
        values = defaultdict(float, {("selected", test): 1, ("loss", test): loss, ("cost", test): cost})
        values["start", test], values["end", test] = min(s.start for s in stays), max(s.end for s in stays)
        for stay in stays:
            values["units", test] += stay.run.units
            for time, units in stay.run.readings:
                values["readings", (self.first + timedelta(hours=stay.start + time)).date()] += units
            for day in self.days if stay.chamber else ():
                midnight = (datetime.combine(day, datetime.min.time()) - self.first) / timedelta(hours=1)
                values["run_hours", (stay.chamber, day)] += max(
                    0, min(stay.end, midnight + 24) - max(stay.start, midnight)
                )
                values["uses", (test, stay.chamber)] = 1
        return values


class RuledLab(Lab):
    def __init__(self, campaign, rules, has_binary, last=None, now=0):
        super().__init__(campaign, last, now)
        self.data["calendar"] = campaign.calendar.model_dump(mode="json", exclude_none=True)
        self.rules, self.binaries, self.days = rules, range(1 + has_binary), list(campaign.block().days)

    def _fit(self, stays, booked):
        return all(self.fits_beside(stay, [*booked, *stays[:k]]) for k, stay in enumerate(stays))

    def ways(self, name):
        started, weight = (
            tuple(stay for stay in self.started if stay.run.test == name),
            self.tests[name]["weight"],
        )
        for cost, weighted_loss, _, runs in self.choices(name):
            if not runs and not started:
                yield None
            for stays in itertools.product(*map(self.stays_for, runs)) if runs or started else ():
                if self._fit(stays, self.started):
                    yield cost, weighted_loss / weight, started + stays

    def values(self, ways):
        """By the ways of the two tests: the least objective, or infinity where a rule is broken."""
        least = np.full([len(of_test) for of_test in ways.values()], math.inf)
        for binary in self.binaries:
            names = ArrayNames(self, self.days, ways, binary)
            rows, goal = self.rules(names)
            value = goal + np.zeros(least.shape)
            for row in [*rows, names.total_cost - self.data.get("cost", {}).get("budget", math.inf)]:
                value[row + np.zeros(least.shape) > 1e-5] = math.inf
            least = np.minimum(least, value)
        return least

    def value_of(self, result):
        stays, ways = self.stays_of(result), {}
        for name in self.tests:
            plan, of_test = result.plans.get(name), [stay for stay in stays if stay.run.test == name]
            ways[name] = [plan and (plan.cost or 0, result.tests[name]["loss"], of_test)]
        return self.values(ways).item()

    def optimum(self):
        ways = {name: list(self.ways(name)) for name in self.tests}
        if not all(ways.values()):
            return math.inf
        values = self.values(ways)
        xs, ys = (
            [[s for s in way[2] if s not in self.started] if way else [] for way in of]
            for of in ways.values()
        )
        values[~self._fit_in_pairs(xs, ys)] = math.inf
        for place in np.argsort(values, axis=None)[: np.isfinite(values).sum()]:
            x, y = np.unravel_index(place, values.shape)
            if self._fit(ys[y], self.started + xs[x]):
                return values[x, y]
        return math.inf

    def _fit_in_pairs(self, xs, ys):
        of_x, of_y = (list({stay for stays in ways for stay in stays}) for ways in (xs, ys))
        clashes = np.array([[not self.fits_beside(b, [a]) for b in of_y] for a in of_x], dtype=np.float32)
        x_has, y_has = (
            np.array([[stay in stays for stay in every] for stays in map(set, ways)], dtype=np.float32)
            for ways, every in ((xs, of_x), (ys, of_y))
        )
        return x_has @ clashes.reshape(len(of_x), len(of_y)) @ y_has.T == 0
