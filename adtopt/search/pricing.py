"""A pool in a MILP master: which of its leaves are columns, and how prices branch and prune the others."""

import math
import sys

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.search.branch_and_price.leaves import LeafSet
from adtopt.search.relaxations.pool import LeafBounds, LinearForm, NodePool
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.expressions import dot

CHEAPEST_COLUMNS = 120  # more make each master slower, and the rounds fewer
SAMPLED_COLUMNS = 60  # dearer leaves that join them; with fewer, the duals swing from round to round
COLUMN_GROWTH = 3  # when the columns prove too few
NEVER_PRUNED = 20  # the cheapest leaves stay, so that the master can still improve on a near-tie
LOOKAHEAD = 300  # leaves branched beyond those that the duals ask for; wasted work against fewer rounds
BATCH = 200  # leaves branched at once; larger batches suit NumPy, and smaller ones follow the prices better
FIRST_EFFORT, EFFORT_GROWTH, MOST_EFFORT = 300, 1.3, 8000  # leaves branched a round; early duals deserve few


def _forms(pool: NodePool) -> list[LinearForm]:
    """A lower bound for each variable that the model uses, and an upper bound too if it pushes any of them up."""
    own = [variable for variable in pool.variables if id(variable) in pool.links.linked]
    others = [*pool.terms, *pool.switches, *pool.neighbours]
    capped = own if any(id(variable) in pool.links.raised for variable in own) else []
    return [LinearForm([v], [1.0]) for v in (*own, *others)] + [
        LinearForm([v], [-1.0]) for v in (*capped, *others)
    ]


class PricedPool:
    def __init__(self, pool: NodePool) -> None:
        self.pool, self.lower_bounds = pool, LeafBounds(pool, _forms(pool))
        self.leaf_set = LeafSet.of(self.lower_bounds, pool.roots)
        self.columns = np.arange(len(self.leaf_set))  # the places in it of the leaves that the master sees
        self.column_limit = CHEAPEST_COLUMNS if pool.is_priced else sys.maxsize
        self.prices, self.effort = np.zeros(len(self.lower_bounds.forms)), FIRST_EFFORT
        self.idle = True  # whether the last `branch` found nothing to do

    # The master.

    def build(self, master: BlockData) -> None:
        self.add_choice(master, self.leaf_set.lower_bounds[self.columns])

    def add_choice(self, master: BlockData, lower_bounds: np.ndarray) -> None:
        if not len(lower_bounds):
            master.never = pyo.Var(bounds=(0, 0))
            master.no_node = pyo.Constraint(expr=master.never >= 1)
            return
        master.choose = pyo.Var(range(len(lower_bounds)), within=pyo.Binary)
        self.choice = choice = list(master.choose.values())
        master.one_node = self.convexity = pyo.Constraint(expr=dot(np.ones(len(lower_bounds)), choice) == 1)
        master.inside = pyo.ConstraintList()
        self.rows = [
            master.inside.add(dot([*form.weights, *-own], [*form.variables, *choice]) >= 0)
            for form, own in zip(self.lower_bounds.forms, lower_bounds.T, strict=True)
        ]

    def observe(self) -> None:
        self.chosen = self.columns[np.argmax([variable.value for variable in self.choice])]
        self.pool.chosen = int(self.leaf_set.leaves[self.chosen])

    def follow_refinement(self) -> None:
        """Take the children of the chosen leaf in its stead, if the part has just given it some."""
        if self.pool.is_split(self.leaf_set.leaves[[self.chosen]]).all():
            self.leaf_set = self.leaf_set.split(self.chosen[None])
            self._pick_columns()

    def add_columns(self) -> bool:
        """Give the master more columns, if there are more leaves."""
        more = len(self.columns) < len(self.leaf_set)
        if more:
            self.column_limit = COLUMN_GROWTH * max(self.column_limit, len(self.columns))
        self._pick_columns()
        return more

    def _pick_columns(self) -> None:
        order = np.argsort(self.leaf_set.reduced_costs(self.prices), kind="stable")
        ranks = np.arange(min(self.column_limit, len(order)))
        if len(order) > self.column_limit:
            sample = np.geomspace(self.column_limit, len(order), SAMPLED_COLUMNS).astype(int) - 1
            ranks = np.union1d(ranks, sample)
        self.columns = order[ranks]

    # Prices.

    def price(self, duals: dict[int, float]) -> float:
        """Take new duals, by the `id` of their rows. Returns what the pool adds to the LP's bound."""
        self.prices = np.array([duals[id(row)] for row in self.rows])
        return self.leaf_set.least_cost(self.prices) - duals[id(self.convexity)]

    @property
    def least_outside(self) -> float:
        """The least reduced cost of the leaves that are not columns."""
        return float(np.delete(self.leaf_set.reduced_costs(self.prices), self.columns).min(initial=math.inf))

    # The tree.

    def branch(self, reach: float, cutoff: float, clock: Clock) -> float:
        """Branch on the cheapest leaves, until all within `reach` of the cheapest closed one are closed too.

        None is branched whose reduced cost is above the `cutoff`. Returns how far the least cost rose.
        """
        leaf_set, spent, least = self.leaf_set, 0, self.leaf_set.least_cost(self.prices)
        costs, is_open = leaf_set.reduced_costs(self.prices), leaf_set.is_open
        closed = costs[~is_open].min(initial=math.inf)
        waiting = np.sort(costs[is_open & leaf_set.is_told_apart(self.prices)])
        # The next duals will differ, so once there is work to do, look somewhat further.
        ahead = waiting[:LOOKAHEAD][-1] if (waiting[:1] <= closed + reach).any() else 0.0
        while True:
            costs, is_open = leaf_set.lower_bounds @ self.prices - least, leaf_set.is_open
            closed = costs[~is_open].min(initial=math.inf)
            is_near = costs <= min(max(closed + reach, ahead), cutoff)
            wanted = np.flatnonzero(is_open & is_near & leaf_set.is_told_apart(self.prices))
            if not wanted.size or spent >= self.effort or clock.stopped:
                break
            batch = wanted[np.argsort(costs[wanted])[: max(BATCH, self.effort // 4)]]
            leaf_set, spent = leaf_set.split(batch), spent + len(batch)
        self.leaf_set, self.idle = leaf_set, not spent
        if wanted.size:
            self.effort = min(MOST_EFFORT, int(EFFORT_GROWTH * self.effort))
        return leaf_set.least_cost(self.prices) - least

    def prune(self, cutoff: float) -> float:
        """Discard the leaves whose reduced cost is above the `cutoff`, and return the least such cost."""
        costs = self.leaf_set.reduced_costs(self.prices)
        hopeless = costs > cutoff
        if hopeless.any():
            hopeless[np.argsort(costs)[:NEVER_PRUNED]] = False
        self.leaf_set = self.leaf_set[~hopeless]
        self._pick_columns()
        return float(costs[hopeless].min(initial=math.inf))
