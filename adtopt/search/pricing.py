"""A pool in a MILP master: which of its entries are columns, and how prices branch and prune the others."""

import math
import sys

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.search.branch_and_price.leaves import Frontier
from adtopt.search.relaxations.pool import Floors, LinearForm, NodePool
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.expressions import dot

CHEAPEST_COLUMNS = 120  # more make each master slower, and the rounds fewer
SAMPLED_COLUMNS = 60  # dearer entries that join them; with fewer, the duals swing from round to round
COLUMN_GROWTH = 3  # when the columns prove too few
NEVER_PRUNED = 20  # the cheapest entries stay, so that the master can still improve on a near-tie
LOOKAHEAD = 300  # entries branched beyond those that the duals ask for; wasted work against fewer rounds
BATCH = 200  # entries branched at once; larger batches suit NumPy, and smaller ones follow the prices better
FIRST_EFFORT, EFFORT_GROWTH, MOST_EFFORT = 300, 1.3, 8000  # entries branched a round; early duals deserve few


def _forms(pool: NodePool) -> list[LinearForm]:
    """A floor for each variable that the model uses, and a ceiling too if it pushes any of them up."""
    own = [variable for variable in pool.variables if id(variable) in pool.links.linked]
    others = [*pool.terms, *pool.switches, *pool.neighbours]
    capped = own if any(id(variable) in pool.links.raised for variable in own) else []
    return [LinearForm([v], [1.0]) for v in (*own, *others)] + [
        LinearForm([v], [-1.0]) for v in (*capped, *others)
    ]


class PricedPool:
    def __init__(self, pool: NodePool) -> None:
        self.pool, self.floors = pool, Floors(pool, _forms(pool))
        self.frontier = Frontier.of(self.floors, pool.roots)
        self.columns = np.arange(len(self.frontier))  # the places in it of the entries that the master sees
        self.column_limit = CHEAPEST_COLUMNS if pool.is_priced else sys.maxsize
        self.prices, self.effort = np.zeros(len(self.floors.forms)), FIRST_EFFORT
        self.idle = True  # whether the last `branch` found nothing to do

    # The master.

    def build(self, master: BlockData) -> None:
        self.add_choice(master, self.frontier.floors[self.columns])

    def add_choice(self, master: BlockData, floors: np.ndarray) -> None:
        if not len(floors):
            master.never = pyo.Var(bounds=(0, 0))
            master.no_node = pyo.Constraint(expr=master.never >= 1)
            return
        master.choose = pyo.Var(range(len(floors)), within=pyo.Binary)
        self.choice = choice = list(master.choose.values())
        master.one_node = self.convexity = pyo.Constraint(expr=dot(np.ones(len(floors)), choice) == 1)
        master.inside = pyo.ConstraintList()
        self.rows = [
            master.inside.add(dot([*form.weights, *-own], [*form.variables, *choice]) >= 0)
            for form, own in zip(self.floors.forms, floors.T, strict=True)
        ]

    def observe(self) -> None:
        self.chosen = self.columns[np.argmax([variable.value for variable in self.choice])]
        self.pool.chosen = int(self.frontier.entries[self.chosen])

    def follow_refinement(self) -> None:
        """Take the children of the chosen entry in its stead, if the part has just given it some."""
        if self.pool.is_split(self.frontier.entries[[self.chosen]]).all():
            self.frontier = self.frontier.split(self.chosen[None])
            self._pick_columns()

    def add_columns(self) -> bool:
        """Give the master more columns, if there are more entries."""
        more = len(self.columns) < len(self.frontier)
        if more:
            self.column_limit = COLUMN_GROWTH * max(self.column_limit, len(self.columns))
        self._pick_columns()
        return more

    def _pick_columns(self) -> None:
        order = np.argsort(self.frontier.reduced_costs(self.prices), kind="stable")
        ranks = np.arange(min(self.column_limit, len(order)))
        if len(order) > self.column_limit:
            sample = np.geomspace(self.column_limit, len(order), SAMPLED_COLUMNS).astype(int) - 1
            ranks = np.union1d(ranks, sample)
        self.columns = order[ranks]

    # Prices.

    def price(self, duals: dict[int, float]) -> float:
        """Take new duals, by the `id` of their rows. Returns what the pool adds to the LP's bound."""
        self.prices = np.array([duals[id(row)] for row in self.rows])
        return self.frontier.least_cost(self.prices) - duals[id(self.convexity)]

    @property
    def least_outside(self) -> float:
        """The least reduced cost of the entries that are not columns."""
        return float(np.delete(self.frontier.reduced_costs(self.prices), self.columns).min(initial=math.inf))

    # The tree.

    def branch(self, reach: float, cutoff: float, clock: Clock) -> float:
        """Branch on the cheapest entries, until all within `reach` of the cheapest closed one are closed too.

        None is branched whose reduced cost is above the `cutoff`. Returns how far the least cost rose.
        """
        frontier, spent, least = self.frontier, 0, self.frontier.least_cost(self.prices)
        costs, is_open = frontier.reduced_costs(self.prices), frontier.is_open
        closed = costs[~is_open].min(initial=math.inf)
        waiting = np.sort(costs[is_open & frontier.is_told_apart(self.prices)])
        # The next duals will differ, so once there is work to do, look somewhat further.
        ahead = waiting[:LOOKAHEAD][-1] if (waiting[:1] <= closed + reach).any() else 0.0
        while True:
            costs, is_open = frontier.floors @ self.prices - least, frontier.is_open
            closed = costs[~is_open].min(initial=math.inf)
            is_near = costs <= min(max(closed + reach, ahead), cutoff)
            wanted = np.flatnonzero(is_open & is_near & frontier.is_told_apart(self.prices))
            if not wanted.size or spent >= self.effort or clock.stopped:
                break
            batch = wanted[np.argsort(costs[wanted])[: max(BATCH, self.effort // 4)]]
            frontier, spent = frontier.split(batch), spent + len(batch)
        self.frontier, self.idle = frontier, not spent
        if wanted.size:
            self.effort = min(MOST_EFFORT, int(EFFORT_GROWTH * self.effort))
        return frontier.least_cost(self.prices) - least

    def prune(self, cutoff: float) -> float:
        """Discard the entries whose reduced cost is above the `cutoff`, and return the least such cost."""
        costs = self.frontier.reduced_costs(self.prices)
        hopeless = costs > cutoff
        if hopeless.any():
            hopeless[np.argsort(costs)[:NEVER_PRUNED]] = False
        self.frontier = self.frontier[~hopeless]
        self._pick_columns()
        return float(costs[hopeless].min(initial=math.inf))
