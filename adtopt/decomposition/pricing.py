"""Column generation over nodes: the master chooses one node among very many, and sees only the cheapest.

The chosen node bounds some of the model's variables:

    Σ choose_r = 1,      Σ low_r · choose_r ≤ variable ≤ Σ high_r · choose_r

The duals of these rows price every node, whether it is a column or not. A node's *reduced cost* is the least
that choosing it adds to the Lagrangian bound.
"""

import math
from collections.abc import Callable, Container, Mapping, Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData, VarData

from adtopt.decomposition.nodes import Nodes
from adtopt.solvers.clock import Clock
from adtopt.solvers.expressions import dot

CHEAPEST_COLUMNS = 120  # more make each master slower, and the rounds fewer
SAMPLED_COLUMNS = 60  # dearer nodes that join them; with fewer, the duals swing from round to round
COLUMN_GROWTH = 3  # when the columns prove too few
NEVER_PRUNED = 20  # the cheapest nodes stay, so that the master can still improve on a near-tie
LOOKAHEAD = 300  # nodes branched beyond those that the duals ask for; wasted work against fewer rounds
BATCH = 200  # nodes branched at once; larger batches suit NumPy, and smaller ones follow the prices better
FIRST_EFFORT, EFFORT_GROWTH, MOST_EFFORT = 300, 1.3, 8000  # nodes branched a round; early duals deserve few

Term = Callable[[np.ndarray], np.ndarray]  # the span of a further variable, from the spans of the others


class NodePool:
    """All the nodes of one part. `split` returns nodes that cover the given ones.

    A variable whose `high` is infinite has no such row.
    """

    def __init__(self, variables: Sequence[VarData], nodes: Nodes, split: Callable[[Nodes], Nodes]) -> None:
        self.variables, self.nodes, self.split = list(variables), nodes, split
        self.terms: list[Term] = []
        self.columns = np.arange(len(nodes))  # the nodes that the master sees
        self.column_limit, self.effort = CHEAPEST_COLUMNS, FIRST_EFFORT
        # reduced cost = weights · spans + offset
        self.weights, self.offset = np.zeros(2 * len(variables)), 0.0
        self.idle = True  # whether the last `branch` found nothing to do

    def add_term(self, variable: VarData, term: Term) -> VarData:
        self.variables.append(variable)
        self.terms.append(term)
        self.weights = np.zeros(2 * len(self.variables))
        return variable

    def _with_terms(self, spans: np.ndarray) -> np.ndarray:
        if not self.terms:
            return spans
        return np.concatenate([spans, *(term(spans)[:, None] for term in self.terms)], axis=1)

    # The master.

    def build(self, master: BlockData, linked: Container[int], from_above: bool) -> None:
        """Add the choice of a column, with rows for the terms and for the variables with these ids.

        Variables that nothing pushes up need no row `from_above`.
        """
        spans = self._with_terms(self.nodes.spans[self.columns])
        if not len(spans):
            master.never = pyo.Var(bounds=(0, 0))
            master.no_node = pyo.Constraint(expr=master.never >= 1)
            return
        master.choose = pyo.Var(range(len(spans)), within=pyo.Binary)
        self.choice = choice = list(master.choose.values())
        master.one_node = self.convexity = pyo.Constraint(expr=dot(np.ones(len(spans)), choice) == 1)
        master.inside = pyo.ConstraintList()
        self.rows: dict[int, ConstraintData] = {}  # by their place in `weights`
        first_term = self.nodes.spans.shape[1]
        for number, variable in enumerate(self.variables):
            if id(variable) not in linked and number < first_term:
                continue
            for is_high, ends in enumerate(spans[:, number].T):
                if np.isfinite(ends).all() and (from_above or not is_high):
                    room = dot(np.append(ends, -1), [*choice, variable])
                    self.rows[2 * number + is_high] = master.inside.add(room >= 0 if is_high else room <= 0)

    def chosen(self) -> int:
        """The row of the node that the master chose."""
        return int(self.columns[np.argmax([variable.value for variable in self.choice])])

    def add_columns(self) -> bool:
        """Give the master more columns, if there are more nodes."""
        more = len(self.columns) < len(self.nodes)
        if more:
            self.column_limit = COLUMN_GROWTH * max(self.column_limit, len(self.columns))
        self._pick_columns()
        return more

    def _pick_columns(self) -> None:
        order = np.argsort(self._reduced_costs(self.nodes), kind="stable")
        ranks = np.arange(min(self.column_limit, len(order)))
        if len(order) > self.column_limit:
            sample = np.geomspace(self.column_limit, len(order), SAMPLED_COLUMNS).astype(int) - 1
            ranks = np.union1d(ranks, sample)
        self.columns = order[ranks]

    # Prices.

    def _reduced_costs(self, nodes: Nodes) -> np.ndarray:
        used = np.flatnonzero(self.weights)
        ends = self._with_terms(nodes.spans).reshape(len(nodes), len(self.weights))
        return ends[:, used] @ self.weights[used] + self.offset

    def price(self, duals: Mapping[int, float]) -> float:
        """Take new duals, by the `id` of their rows. Returns the least reduced cost, which becomes zero."""
        self.weights[:] = 0
        for place, row in self.rows.items():
            self.weights[place] = -duals[id(row)]
        self.offset = -duals[id(self.convexity)]
        return self._rebase()

    def _rebase(self) -> float:
        least = float(self._reduced_costs(self.nodes).min(initial=math.inf))
        if least < math.inf:
            self.offset -= least
        return least

    @property
    def least_outside(self) -> float:
        """The least reduced cost of the nodes that are not columns."""
        return float(np.delete(self._reduced_costs(self.nodes), self.columns).min(initial=math.inf))

    # The tree.

    def branch(self, reach: float, cutoff: float, clock: Clock) -> float:
        """Branch on the cheapest nodes, until all within `reach` of the cheapest closed one are closed too.

        None is branched whose reduced cost is above the `cutoff`. Returns how far the least one rose.
        """
        done, queue, spent = [], self.nodes, 0
        costs = self._reduced_costs(queue)
        closed, waiting = costs[~queue.open].min(initial=math.inf), np.sort(costs[queue.open])
        # The next duals will differ, so once there is work to do, look somewhat further.
        ahead = waiting[:LOOKAHEAD][-1] if (waiting[:1] <= closed + reach).any() else 0.0
        while True:
            costs = self._reduced_costs(queue)
            closed = min(closed, costs[~queue.open].min(initial=math.inf))
            wanted = queue.open & (costs <= min(max(closed + reach, ahead), cutoff))
            done.append(queue[~wanted])
            queue, order = queue[wanted], np.argsort(costs[wanted])
            if not len(queue) or spent >= self.effort or clock.stopped:
                break
            batch = max(BATCH, self.effort // 4)
            spent += min(batch, len(queue))
            queue = Nodes.joined([queue[order[batch:]], self.split(queue[order[:batch]])])
        self.idle = not spent
        if len(queue):
            self.effort = min(MOST_EFFORT, int(EFFORT_GROWTH * self.effort))
        self.nodes = Nodes.joined([*done, queue])
        return self._rebase()

    def prune(self, cutoff: float) -> float:
        """Discard the nodes whose reduced cost is above the `cutoff`, and return the least such cost."""
        costs = self._reduced_costs(self.nodes)
        hopeless = costs > cutoff
        if hopeless.any():
            hopeless[np.argsort(costs)[:NEVER_PRUNED]] = False
        self.nodes = self.nodes[~hopeless]
        self._pick_columns()
        return float(costs[hopeless].min(initial=math.inf))

    def replace(self, row: int, children: Nodes) -> None:
        self.nodes = Nodes.joined([self.nodes[np.arange(len(self.nodes)) != row], children])
        self._pick_columns()
