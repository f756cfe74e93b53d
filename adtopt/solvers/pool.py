"""A choice of one region among very many, of which the master sees the cheapest (column generation).

The chosen region bounds some of the model's variables:

    Σ choose_r = 1,      Σ low_r · choose_r ≤ variable ≤ Σ high_r · choose_r

The duals of these rows price every region, shown or not. Its *excess* over the cheapest one is the least
that choosing it adds to the Lagrangian bound.
"""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.solvers.clock import Clock
from adtopt.solvers.expressions import dot

_SHOWN = 120
_ALWAYS = 20  # regions that are never dropped, so that the master can still improve on a near-tie
_AHEAD = 300  # regions split beyond those that the present duals ask for
_MOST_EFFORT = 8000
_BATCH = 200  # regions split at once
_FIRST_EFFORT = 600  # regions split for one set of duals; it grows as they settle


@dataclass(frozen=True)
class Regions:
    """One region a row. The pool reads `spans` and `open`, and the rest belongs to whoever splits them."""

    spans: np.ndarray  # (low, high) of each variable
    open: np.ndarray  # whether splitting would tighten it
    boxes: np.ndarray
    slack: np.ndarray
    guess: np.ndarray

    def __len__(self) -> int:
        return len(self.open)

    def __getitem__(self, rows: Any) -> "Regions":
        return Regions(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Regions"]) -> "Regions":
        return Regions(
            *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Regions))
        )


class Pool:
    """`split` returns regions that cover the given ones.

    A variable whose `high` is infinite has no such row.
    """

    def __init__(
        self, variables: Sequence[Any], regions: Regions, split: Callable[[Regions], Regions]
    ) -> None:
        self.variables, self.regions, self.split = list(variables), regions, split
        self.terms: list[
            Callable[[np.ndarray], np.ndarray]
        ] = []  # the spans of further variables, from the others'
        self.size, self.effort = _SHOWN, _FIRST_EFFORT
        self.weights, self.offset = np.zeros(2 * len(variables)), 0.0
        self.shown = np.arange(len(regions))
        self.rested = True  # whether the last `deepen` found nothing to split

    def add_term(self, variable: Any, bounds: Callable[[np.ndarray], np.ndarray]) -> Any:
        self.variables.append(variable)
        self.terms.append(bounds)
        self.weights = np.zeros(2 * len(self.variables))
        return variable

    def _spans(self, spans: np.ndarray) -> np.ndarray:
        return (
            np.concatenate([spans, *(term(spans)[:, None] for term in self.terms)], axis=1)
            if self.terms
            else spans
        )

    def build(self, master: Any, only: Container[int]) -> None:
        """Add the choice, with rows for the terms and for the variables with these ids."""
        spans = self._spans(self.regions.spans[self.shown])
        if not len(spans):
            master.never = pyo.Var(bounds=(0, 0))
            master.no_region = pyo.Constraint(expr=master.never >= 1)
            return
        master.choose = pyo.Var(range(len(spans)), within=pyo.Binary)
        self.choice = choice = list(master.choose.values())
        master.one_region = self.convexity = pyo.Constraint(expr=dot(np.ones(len(spans)), choice) == 1)
        master.inside = pyo.ConstraintList()
        self.rows = {}
        for number, variable in enumerate(self.variables):
            for side in (0, 1):
                if (id(variable) in only or number >= self.regions.spans.shape[1]) and np.isfinite(
                    spans[:, number, side]
                ).all():
                    body = dot(np.append(spans[:, number, side], -1), [*choice, variable])
                    self.rows[2 * number + side] = master.inside.add(body >= 0 if side else body <= 0)

    def chosen(self) -> int:
        """The row of the region that the master chose."""
        return int(self.shown[np.argmax([variable.value for variable in self.choice])])

    def _prices(self, regions: Regions) -> np.ndarray:
        used = np.flatnonzero(self.weights)
        return (
            self._spans(regions.spans).reshape(len(regions), len(self.weights))[:, used] @ self.weights[used]
            + self.offset
        )

    def price(self, duals: Mapping[int, float]) -> float:
        """Take new duals, by the `id` of their rows.

        Return the least reduced cost, which becomes the zero.
        """
        self.weights[:] = 0
        for slot, row in self.rows.items():
            self.weights[slot] = -duals[id(row)]
        self.offset = -duals[id(self.convexity)]
        return self._rebase()

    def _rebase(self) -> float:
        least = float(self._prices(self.regions).min(initial=math.inf))
        self.offset -= least if least < math.inf else 0
        return least

    def deepen(self, reach: float, room: float, clock: Clock) -> float:
        """Split the cheapest regions, until all within `reach` of the cheapest final one are final too.

        None is split whose excess is above `room`. Returns how far the least price rose.
        """
        done, queue, spent = [], self.regions, 0
        prices = self._prices(queue)
        final, waiting = prices[~queue.open].min(initial=math.inf), np.sort(prices[queue.open])
        # The next duals will differ, so once there is work to do, look somewhat further.
        ahead = waiting[:_AHEAD][-1] if (waiting[:1] <= final + reach).any() else 0.0
        while True:
            prices = self._prices(queue)
            final = min(final, prices[~queue.open].min(initial=math.inf))
            wanted = queue.open & (prices <= min(max(final + reach, ahead), room))
            done.append(queue[~wanted])
            queue, order = queue[wanted], np.argsort(prices[wanted])
            if not len(queue) or spent >= self.effort or clock.stopped:
                break
            batch = max(_BATCH, self.effort // 4)
            spent += min(batch, len(queue))
            queue = Regions.joined([queue[order[batch:]], self.split(queue[order[:batch]])])
        self.rested = not spent
        self.effort = min(_MOST_EFFORT, int(1.3 * self.effort)) if len(queue) else self.effort
        self.regions = Regions.joined([*done, queue])
        return self._rebase()

    def drop(self, room: float) -> float:
        """Discard the regions whose excess is above `room`, and return the least such excess."""
        prices = self._prices(self.regions)
        hopeless = prices > room
        hopeless[np.argsort(prices)[:_ALWAYS]] = False
        self.regions = self.regions[~hopeless]
        self._show()
        return float(prices[hopeless].min(initial=math.inf))

    def replace(self, row: int, regions: Regions) -> None:
        self.regions = Regions.joined([self.regions[np.arange(len(self.regions)) != row], regions])
        self._show()

    def widen(self) -> bool:
        """Show more regions, if there are more."""
        more = len(self.shown) < len(self.regions)
        self.size = 3 * max(self.size, len(self.shown)) if more else self.size
        self._show()
        return more

    def _show(self) -> None:
        """The cheapest regions, and a thin sample of the rest, which keeps the duals from swinging."""
        order = np.argsort(self._prices(self.regions), kind="stable")
        ranks = np.arange(min(self.size, len(order)))
        if len(order) > self.size:
            ranks = np.union1d(ranks, np.geomspace(self.size, len(order), _SHOWN // 2).astype(int) - 1)
        self.shown = order[ranks]

    @property
    def least_unseen(self) -> float:
        return float(np.delete(self._prices(self.regions), self.shown).min(initial=math.inf))
