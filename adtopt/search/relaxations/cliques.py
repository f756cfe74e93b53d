"""Find the jobs of a model that take turns, and the row that their big Ms hide from its LP.

If of each two jobs one must end before the other starts, then some order of them all is a chain. So whatever
waits for each of them, such as a makespan or a deadline, waits for the sum of their lengths. Without that
row, a search has to try every order.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.solvers.interface.expressions import Expr

Terms = frozenset[tuple[int, float]]  # (column, weight)
Row = tuple[dict[int, float], float]  # Σ weight · column ≤ side
Literal = tuple[int, int]  # a binary's column, and its value


class Operation(NamedTuple):
    start: int  # a column
    length: Terms


class Precedence(NamedTuple):
    """Σ terms + set_up ≤ the column `then`, while a literal holds."""

    terms: Terms
    set_up: float
    then: int


SetUps = dict[Operation, dict[Operation, float]]  # for each two jobs that take turns, the pause in that order


def turn_taking_rows(bounds: ImpliedBounds, is_users: np.ndarray) -> Iterator[Expr]:
    """Inequalities that hold for every solution. Starts and orders are among the user's columns."""
    matrix, ends = bounds.rows, bounds.rows.indptr
    rows = []
    for k in np.flatnonzero((matrix != 0) @ is_users).tolist():
        columns, weights = (array[ends[k] : ends[k + 1]].tolist() for array in (matrix.indices, matrix.data))
        rows.append((dict(zip(columns, weights, strict=True)), float(bounds.sides[k])))
    is_binary = is_users & bounds.program.integer & (bounds.lower == 0) & (bounds.upper == 1)
    set_ups = _set_ups(rows, set(np.flatnonzero(is_binary).tolist()))
    for jobs in _cliques(set_ups):
        pauses = {job: min(set_ups[job][other] for other in jobs - {job}) for job in jobs}
        earliest = min(bounds.lower[job.start] for job in jobs)
        lengths = [term for job in jobs for term in job.length]
        for waiting, sides in _tails(jobs, rows).items():
            if len(sides) == len(jobs) and np.isfinite(earliest):
                side = max(sides[job] + pauses[job] for job in jobs) - sum(pauses.values()) - earliest
                if terms := sorted([*lengths, *waiting]):
                    yield sum(weight * bounds.program.variables[k] for k, weight in terms) <= side


def _terms(weights: dict[int, float], unit: float) -> Terms:
    return frozenset((column, float(f"{weight / unit:.14g}")) for column, weight in weights.items())


def _set_ups(rows: list[Row], binaries: set[int]) -> SetUps:
    precedences: dict[Literal, list[Precedence]] = defaultdict(list)
    either: list[tuple[Literal, Literal]] = [((binary, 0), (binary, 1)) for binary in sorted(binaries)]
    for weights, side in rows:
        switches = [column for column in weights if column in binaries]
        others = {column: weight for column, weight in weights.items() if column not in binaries}
        later = [column for column, weight in others.items() if weight < 0]
        if len(switches) == 1 and len(later) == 1:
            big_m, unit = weights[switches[0]], -others.pop(later[0])
            precedence = Precedence(_terms(others, unit), (max(big_m, 0) - side) / unit, later[0])
            precedences[switches[0], int(big_m > 0)].append(precedence)
        elif len(switches) == 2 and not others and max(weights.values()) < 0 and side < 0:
            either.append(((switches[0], 1), (switches[1], 1)))  # as the two Disjuncts of a Disjunction have
    set_ups: SetUps = defaultdict(dict)
    for this, that in either:
        for one, other in ((one, other) for one in precedences[this] for other in precedences[that]):
            if (other.then, 1.0) in one.terms and (one.then, 1.0) in other.terms:
                first = Operation(other.then, one.terms - {(other.then, 1.0)})
                second = Operation(one.then, other.terms - {(one.then, 1.0)})
                set_ups[first][second], set_ups[second][first] = one.set_up, other.set_up
    return set_ups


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


def _tails(jobs: frozenset[Operation], rows: list[Row]) -> dict[Terms, dict[Operation, float]]:
    """The rows  start + length + Σ terms ≤ side,  by those further terms, and then by the job."""
    tails: dict[Terms, dict[Operation, float]] = defaultdict(dict)
    for weights, side in rows:
        for job in (job for job in jobs if weights.get(job.start, 0) > 0):
            terms, of_job = _terms(weights, weights[job.start]), job.length | {(job.start, 1.0)}
            if of_job <= terms:
                tails[terms - of_job][job] = side / weights[job.start]
    return tails
