"""The rows that the big Ms of a schedule hide from its LP.

If every two of some jobs take turns, then some order of them all is a chain. So whatever waits for each of
them, such as a makespan or a deadline, waits for the sum of their lengths. Without that row, a search has to
try every order. With parallel machines there is such a *load row* for each machine:

    Σ time of job j there ≤ makespan,      time ≤ longest · is there,      Σ_machines time ≥ length of j
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from adtopt.search.relaxations.propagation import ImpliedBounds, Propagator
from adtopt.search.relaxations.turn_taking import Literal, Operation, Terms, TurnTaking, scaled_terms
from adtopt.solvers.interface.expressions import Expr

SetUps = dict[Operation, dict[Operation, float]]  # for each two jobs that take turns, the pause in that order


class LoadRows:
    """Inequalities that hold for every solution. The times on machines are added to a list of variables."""

    def __init__(self, bounds: ImpliedBounds, turn_taking: TurnTaking, times: pyo.VarList) -> None:
        self.bounds, self.turn_taking, self.times = bounds, turn_taking, times
        self.box = np.array([bounds.lower, bounds.upper])
        self.time_of: dict[Operation, Expr] = {}

    def __iter__(self) -> Iterator[Expr]:
        set_ups: SetUps = defaultdict(dict)
        for turn in self.turn_taking.turns:
            set_ups[turn.first][turn.then] = turn.set_up
        for jobs in _cliques(set_ups):
            in_order = sorted(jobs, key=_rank)
            pauses = {job: min(set_ups[job][other] for other in jobs - {job}) for job in in_order}
            if all(job.machine is None for job in jobs) or all(map(self._can_be_counted, pauses.items())):
                yield from self._loads(pauses)
        yield from self._times()

    def _can_be_counted(self, job_and_pause: tuple[Operation, float]) -> bool:
        job, pause = job_and_pause
        shortest, longest = _range(job.length, self.box)
        return pause >= 0 and shortest >= 0 and longest < np.inf

    def _sum(self, terms: Terms) -> Expr:
        return sum(weight * self.bounds.program.variables[k] for k, weight in sorted(terms))

    def _holds(self, literal: Literal | None) -> Expr:
        if literal is None:
            return 1
        binary = self.bounds.program.variables[literal[0]]
        return binary if literal[1] else 1 - binary

    def _time(self, job: Operation) -> Expr:
        """On its machine."""
        if job.machine is None or not job.length:
            return self._sum(job.length)
        if job not in self.time_of:
            self.time_of[job] = self.times.add()
            self.time_of[job].bounds = 0, _range(job.length, self.box)[1]
        return self.time_of[job]

    def _loads(self, pauses: dict[Operation, float]) -> Iterator[Expr]:
        earliest = min(self.bounds.lower[job.start] for job in pauses)
        for waiting, sides in self._tails(list(pauses)).items():
            if len(sides) == len(pauses) and np.isfinite(earliest):
                load = sum(map(self._time, pauses))
                load += sum(pause * self._holds(job.machine) for job, pause in pauses.items())
                if not isinstance(total := load + self._sum(waiting), float | int):
                    yield total <= max(sides[job] + pause for job, pause in pauses.items()) - earliest

    def _tails(self, jobs: list[Operation]) -> dict[Terms, dict[Operation, float]]:
        """The rows  start + length + Σ terms ≤ side,  by those further terms, and then by the job."""
        tails: dict[Terms, dict[Operation, float]] = defaultdict(dict)
        for weights, side in self.turn_taking.rows.values():
            for job in (job for job in jobs if weights.get(job.start, 0) > 0):
                terms, of_job = scaled_terms(weights, weights[job.start]), job.length | {(job.start, 1.0)}
                if of_job <= terms:
                    tails[terms - of_job][job] = side / weights[job.start]
        return tails

    def _times(self) -> Iterator[Expr]:
        """Each is the job's length if it is on that machine, and else 0."""
        by_job = defaultdict(list)
        for job, time in self.time_of.items():
            by_job[job._replace(machine=None)].append(job)
            yield time <= time.ub * self._holds(job.machine)
        propagator = Propagator(self.bounds.program, len(self.bounds.program.linear))
        for job, on_machines in by_job.items():
            idle = self._longest_nowhere(propagator, on_machines)
            yield sum(self.time_of[each] for each in on_machines) >= self._sum(job.length) - idle
            for each in on_machines if idle else ():
                time = self.time_of[each]
                yield time >= self._sum(job.length) - time.ub * (1 - self._holds(each.machine))

    def _longest_nowhere(self, propagator: Propagator, on_machines: list[Operation]) -> float:
        """How long a job can be while it is on none of these machines."""
        box, before = self.box.copy(), np.inf
        for binary, value in (job.machine for job in on_machines if job.machine):
            box[value, binary] = 1 - value
        while propagator.narrow(box):
            if not 0 < (longest := _range(on_machines[0].length, box)[1]) < 0.99 * before:
                return longest
            before = longest
        return 0.0


def _rank(job: Operation) -> tuple[int, Literal]:
    return job.start, job.machine or (-1, 0)


def _range(terms: Terms, box: np.ndarray) -> tuple[float, float]:
    ends = [sorted((weight * box[:, column]).tolist()) for column, weight in terms]
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def _cliques(set_ups: SetUps) -> list[frozenset[Operation]]:
    """For each job, a set around it in which all take turns, grown greedily."""
    cliques = []
    for job, conflicting in set_ups.items():
        members = {job}
        for other in conflicting:
            if members <= set_ups[other].keys():
                members.add(other)
        cliques.append(frozenset(members))
    return list(dict.fromkeys(cliques))
