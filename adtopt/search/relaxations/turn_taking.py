"""Find the jobs of a model that take turns, from its big Ms.

A *job* is a start and a length. A *precedence* is a row that has one job end before another starts, while
some binaries have certain values. Two jobs *take turns* if one of their two precedences must hold: always, or
whenever binaries put both on one machine.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from adtopt.search.relaxations.propagation import ImpliedBounds

Terms = frozenset[tuple[int, float]]  # (column, weight)
Inequality = tuple[dict[int, float], float]  # Σ weight · column ≤ side
Literal = tuple[int, int]  # a binary's column, and its value

NEARBY_ROWS = 40  # of binaries alone; a Disjunction of two jobs has far fewer


class Operation(NamedTuple):
    """A job, on a machine if a literal says so."""

    start: int  # a column
    length: Terms
    machine: Literal | None = None


class Precedence(NamedTuple):
    """Σ terms + set_up ≤ the column `then`, while all the literals hold."""

    terms: Terms
    set_up: float
    then: int
    literals: frozenset[Literal]
    row: int


class Succession(NamedTuple):
    """While the `order` holds, `first` ends before `then` starts."""

    first: Operation
    then: Operation
    set_up: float
    order: Literal
    row: int  # of the implied bounds


class TurnTaking:
    """Starts, orders and machines are among the user's columns."""

    def __init__(self, bounds: ImpliedBounds, is_users: np.ndarray) -> None:
        matrix, ends = bounds.rows, bounds.rows.indptr
        self.rows: dict[int, Inequality] = {}
        for k in np.flatnonzero((matrix != 0) @ is_users).tolist():
            columns, weights = matrix.indices[ends[k] : ends[k + 1]], matrix.data[ends[k] : ends[k + 1]]
            by_column = dict(zip(columns.tolist(), weights.tolist(), strict=True))
            self.rows[k] = by_column, float(bounds.sides[k])
        is_binary = is_users & bounds.program.integer & (bounds.lower == 0) & (bounds.upper == 1)
        self.binaries = set(np.flatnonzero(is_binary).tolist())
        self.logic: dict[int, set[int]] = defaultdict(set)  # by binary: its rows that have only binaries
        for k, (weights, _) in self.rows.items():
            for binary in weights if self.binaries.issuperset(weights) else ():
                self.logic[binary].add(k)
        self.turns = self._turns()

    def _precedences(self) -> Iterator[Precedence]:
        for k, (weights, side) in self.rows.items():
            big_ms = {column: weight for column, weight in weights.items() if column in self.binaries}
            others = {column: weight for column, weight in weights.items() if column not in big_ms}
            later = [column for column, weight in others.items() if weight < 0]
            if big_ms and len(later) == 1:
                unit = -others.pop(later[0])
                set_up = (sum(max(big_m, 0) for big_m in big_ms.values()) - side) / unit
                literals = frozenset((binary, int(big_m > 0)) for binary, big_m in big_ms.items())
                yield Precedence(scaled_terms(others, unit), set_up, later[0], literals, k)

    def _opposites(self) -> Iterator[tuple[Precedence, Precedence]]:
        """Those for the two orders of two jobs."""
        by_starts = defaultdict(list)
        for precedence in self._precedences():
            for column in (column for column, weight in precedence.terms if weight == 1):
                by_starts[column, precedence.then].append(precedence)
        for (first, then), precedences in by_starts.items():
            yield from product(precedences, by_starts.get((then, first), ()) if first < then else ())

    def _turns(self) -> list[Succession]:
        pairs = [(*pair, machines) for pair in self._opposites() for machines in self._machines(*pair)]
        # A machine's literal is taken for that of the job with which it appears more often.
        seen = ((each.then, literal) for *pair, machines in pairs for each in pair for literal in machines)
        count = Counter[tuple[int, Literal | None]](seen)
        turns = []
        for one, other, machines in pairs:
            on_a, on_b = [*sorted(machines), None, None][:2]
            a, b = other.then, one.then
            if count[a, on_b] + count[b, on_a] > count[a, on_a] + count[b, on_b]:
                on_a, on_b = on_b, on_a
            first = Operation(a, one.terms - {(a, 1.0)}, on_a)
            second = Operation(b, other.terms - {(b, 1.0)}, on_b)
            (order,), (other_order,) = one.literals - other.literals, other.literals - one.literals
            turns.append(Succession(first, second, one.set_up, order, one.row))
            turns.append(Succession(second, first, other.set_up, other_order, other.row))
        return turns

    def _machines(self, one: Precedence, other: Precedence) -> Iterator[frozenset[Literal]]:
        """Each set of up to two literals under which one of the precedences holds."""
        shared, orders = one.literals & other.literals, one.literals ^ other.literals
        if len(orders) == 2 and len(one.literals) == len(other.literals):
            neither = {binary: 1 - value for binary, value in orders}
            further = [frozenset()] if len(neither) == 1 else self._ruling_out(neither)
            yield from (machines for more in further if len(machines := shared | more) <= 2)

    def _ruling_out(self, values: dict[int, int]) -> list[frozenset[Literal]]:
        """The sets of literals, of none or of two, that cannot hold beside these values (by probing)."""
        rows = set().union(*(self.logic[binary] for binary in values))
        for _ in range(2):  # their own rows, and then those of their neighbours, such as other Disjuncts
            if not 0 < len(rows) <= NEARBY_ROWS:
                break
            nearby = [self.rows[k] for k in rows]
            if (known := _propagated(nearby, values)) is None:
                return [frozenset()]
            free = sorted({binary for weights, _ in nearby for binary in weights} - known.keys())
            shared = [binary for binary in free if self._is_shared(binary, rows)]
            both = (dict.fromkeys(pair, 1) for pair in combinations(shared, 2))
            pairs = (pair for pair in both if _propagated(nearby, pair) is not None)
            found = [frozenset(pair.items()) for pair in pairs if _propagated(nearby, known | pair) is None]
            if found:
                return found
            rows = rows.union(*(self.logic[binary] for weights, _ in nearby for binary in weights))
        return []

    def _is_shared(self, binary: int, rows: set[int]) -> bool:
        """As one that puts a job on a machine is, by all the pairs with that job."""
        return not self.logic[binary] <= rows


def scaled_terms(weights: dict[int, float], unit: float) -> Terms:
    return frozenset((column, float(f"{weight / unit:.14g}")) for column, weight in weights.items())


def _propagated(rows: list[Inequality], values: dict[int, int]) -> dict[int, int] | None:
    """With the values that they force on other binaries, or None if they break a row."""
    values, count = dict(values), -1
    while count < (count := len(values)):
        for weights, side in rows:
            room = side + 1e-9 - sum(w * values.get(binary, w < 0) for binary, w in weights.items())
            if room < 0:
                return None
            forced = {binary: int(w < 0) for binary, w in weights.items() if abs(w) > room}
            values = forced | values
    return values
