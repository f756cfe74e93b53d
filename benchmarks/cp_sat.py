"""A rival: a quarter of standard tests as a CP-SAT model.

OR-Tools brings its own HiGHS, which clashes with ours. So this imports nothing of adtopt, and takes plain
numbers. Times are whole ticks, and there is one station. A reading may have one sitting more than it needs,
or as many as it has in the schedule that the search starts from.
"""

import math
from itertools import combinations, pairwise

from ortools.sat.python import cp_model

from benchmarks.rival_data import Booked


class LabModel:
    def __init__(self, lab, first):
        self.lab, self.model, self.horizon = lab, cp_model.CpModel(), lab.station[-1][1]
        closed = [(0, lab.station[0][0]), *((a[1], b[0]) for a, b in pairwise(lab.station))]
        self.at_the_station = [
            self.model.new_fixed_size_interval_var(a, b - a, "") for a, b in closed if b > a
        ]
        self.in_chamber = {chamber: [] for chamber in lab.capacities}
        self.runs = [self._run(lot, hint) for lot, hint in zip(lab.lots, first, strict=True)]
        self.model.add_no_overlap(self.at_the_station)
        for chamber, stays in self.in_chamber.items():
            self.model.add_cumulative([s for s, _ in stays], [n for _, n in stays], lab.capacities[chamber])
        for a, b in combinations(range(len(lab.lots)), 2):
            if lab.lots[a].set_point != lab.lots[b].set_point:
                self._keep_apart(self.runs[a], self.runs[b], first[a], first[b])
        self._minimise_lateness(first)

    def _whole(self, least, most, hint):
        self.model.add_hint(variable := self.model.new_int_var(least, most, ""), hint)
        return variable

    def _binary(self, hint):
        self.model.add_hint(variable := self.model.new_bool_var(""), hint)
        return variable

    def _run(self, lot, hint):
        model, lab = self.model, self.lab
        start = self._whole(max(lot.release, lab.setup), self.horizon, hint.start)
        model.add_linear_expression_in_domain(start, cp_model.Domain.from_intervals(lab.working))
        end = self._whole(0, self.horizon, hint.end)
        stay = self._whole(lot.times[-1], lot.times[-1] + lab.late, hint.end - hint.start)
        uses = {chamber: self._binary(chamber == hint.chamber) for chamber in lot.chambers}
        model.add_exactly_one(uses.values())
        for chamber, is_there in uses.items():
            interval = model.new_optional_interval_var(start, stay, end, is_there, "")
            self.in_chamber[chamber].append((interval, lot.units))
        sittings = []
        for reading in range(len(lot.times)):
            sittings += self._sittings(lot, reading, start, [s for s in hint.sittings if s[3] == reading])
        for before, after in pairwise(sittings):
            model.add(after[0] >= before[1])
        model.add_max_equality(end, [start + lot.times[-1], sittings[-1][1]])
        return Booked(uses, start, end, sittings)

    def _sittings(self, lot, reading, start, hints):
        model, lab, time, found = self.model, self.lab, lot.times[reading], []
        opens, closes = (max(0, time - lab.early), time + lab.late) if time else (-lab.early - lab.late, 0)
        longest = max(b - a for a, b in lab.station)
        spare = 1 + math.ceil(lot.units * lab.per_unit / longest) - len(hints)
        for hint in hints + [(hints[-1][1], hints[-1][1], 0)] * spare:
            begin, finish = (self._whole(lot.release, self.horizon, at) for at in hint[:2])
            units, is_held = self._whole(int(not found), lot.units, hint[2]), self._binary(hint[2] > 0)
            model.add(units >= 1).only_enforce_if(is_held)
            model.add(units == 0).only_enforce_if(~is_held)
            model.add(finish == begin + (length := lab.per_unit * units))
            self.at_the_station.append(model.new_optional_interval_var(begin, length, finish, is_held, ""))
            model.add(begin >= start + opens)
            model.add(finish <= start + closes)
            if found:
                model.add(begin == found[-1][1]).only_enforce_if(~is_held)
            found.append((begin, finish, units, reading))
        model.add(sum(sitting[2] for sitting in found) == lot.units)
        return found

    def _keep_apart(self, a, b, hint_of_a, hint_of_b):
        if not (common := sorted(a.chamber.keys() & b.chamber.keys())):
            return
        a_first = self._binary(hint_of_a.end + self.lab.setup <= hint_of_b.start)
        b_first = self._binary(hint_of_b.end + self.lab.setup <= hint_of_a.start)
        self.model.add(a.end + self.lab.setup <= b.start).only_enforce_if(a_first)
        self.model.add(b.end + self.lab.setup <= a.start).only_enforce_if(b_first)
        for chamber in common:
            self.model.add_bool_or(~a.chamber[chamber], ~b.chamber[chamber], a_first, b_first)

    def _minimise_lateness(self, first):
        lots, costs = self.lab.lots, []
        for test in dict.fromkeys(lot.test for lot in lots):
            own = [number for number, lot in enumerate(lots) if lot.test == test]
            due, cost = lots[own[0]].due, lots[own[0]].late_cost
            late = self._whole(0, self.horizon, max(0, *(first[number].end - due for number in own)))
            for number in own:
                self.model.add(late >= self.runs[number].end - due)
            costs.append(cost * late)
        self.model.minimize(sum(costs))


def solve(lab, first, seconds, workers):
    """The best schedule that it finds from the `first`."""
    built, solver = LabModel(lab, first), cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, workers
    solver.parameters.use_lns_only = True  # the best of six settings that were tried on the quarter
    status = solver.solve(built.model)
    assert status in (cp_model.OPTIMAL, cp_model.FEASIBLE), solver.status_name(status)
    return [
        Booked(
            next(name for name, is_there in run.chamber.items() if solver.value(is_there)),
            solver.value(run.start),
            solver.value(run.end),
            [tuple(map(solver.value, sitting)) for sitting in run.sittings if solver.value(sitting[2])],
        )
        for run in built.runs
    ]
