"""All the nodes of one part, and what each says about the variables of the model.

The model may tie some binaries, its *switches*, to the part. A *leaf* is a node with a value for each
switch. It is numbered  node · settings + setting,  where the bits of the setting are those values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core.base import ConstraintData, VarData

from adtopt.search.relaxations.nodes import HIGH, LOW, GrowingArray, Nodes, as_ranges

MOST_SWITCHES = 3  # each doubles the leaves, though not the nodes
UNSPLIT = -1  # in place of the first child of a node
SAME = 1e-9  # a relative difference that only rounding makes

Spans = dict[int, np.ndarray]  # by the id of a variable: its least and its most in each leaf
Rule = Callable[[Spans], None]  # adds the spans of further variables, or changes those that are there


@dataclass(frozen=True)
class Links:
    """How the rest of a model uses a part. Variables are given by their ids."""

    own_rows: Sequence[ConstraintData]  # the part's linear rows, which its nodes keep to
    linked: set[int]  # the variables that the objective, or another row, does more than bound
    raised: set[int]  # those of them that it may push up


class NodePool:
    """A node keeps its children once it has been split, so that every search can use them."""

    def __init__(
        self,
        variables: Sequence[VarData],
        roots: Nodes,
        split: Callable[[Nodes], Nodes],
        links: Links,
        fine: float,
        most_nodes: int,
    ) -> None:
        """The nodes have a span for each of the `variables`. One with at most a `fine` error is closed."""
        self.variables, self.links, self.fine, self.most_nodes = list(variables), links, fine, most_nodes
        self.nodes, self.root_count, self._split = roots, len(roots), split
        self._arrays = [GrowingArray(array) for array in roots.arrays]
        self._families = GrowingArray(np.full((len(roots), 2), UNSPLIT))  # the first child, and how many
        self.switches: list[VarData] = []
        self.terms: list[VarData] = []  # variables that a leaf determines
        self.neighbours: list[VarData] = []  # variables of the rest, which a leaf only bounds
        self.rules: list[Rule] = []  # they give the spans of both
        self.conditions = 0  # the first so many switches must all be on for the node to matter
        self.chosen = 0  # the leaf that a master has chosen

    def attach(self, switches: Sequence[VarData]) -> bool:
        """Make binaries switches of the pool, if it has room for them."""
        new = [switch for switch in switches if id(switch) not in map(id, self.switches)]
        has_room = len(self.switches) + len(new) <= MOST_SWITCHES
        if has_room:
            self.switches += new
        return has_room

    # Leaves.

    @property
    def settings(self) -> int:
        return 2 ** len(self.switches)

    @property
    def roots(self) -> np.ndarray:
        leaves = np.arange(self.root_count * self.settings)
        return leaves[self.is_on(leaves) | (leaves < self.settings)]

    def node_of(self, leaves: np.ndarray | int) -> np.ndarray:
        return np.right_shift(leaves, len(self.switches))

    def is_on(self, leaves: np.ndarray | int) -> np.ndarray:
        all_on = 2**self.conditions - 1
        return np.bitwise_and(leaves, all_on) == all_on

    def errors(self, leaves: np.ndarray) -> np.ndarray:
        errors = self.nodes.error[self.node_of(leaves)]
        return errors * self.is_on(leaves) if self.conditions else errors

    def losses(self, leaves: np.ndarray) -> np.ndarray:
        """The bound on the part's loss, which is the last of the variables."""
        return self.nodes.spans[self.node_of(leaves), -1, LOW]

    def is_open(self, leaves: np.ndarray) -> np.ndarray:
        return self.errors(leaves) > self.fine

    def spans(self, leaves: np.ndarray) -> Spans:
        node_spans = self.nodes.spans[self.node_of(leaves)]
        spans = {id(variable): node_spans[:, k] for k, variable in enumerate(self.variables)}
        for bit, switch in enumerate(self.switches):
            spans[id(switch)] = as_ranges((leaves >> bit & 1).astype(float))
        for rule in self.rules:
            rule(spans)
        return spans

    # Branching.

    def is_split(self, leaves: np.ndarray) -> np.ndarray:
        return (self._families.rows[self.node_of(leaves), 0] != UNSPLIT) & self.is_on(leaves)

    def children(self, leaves: np.ndarray) -> np.ndarray:
        """Leaves that cover the given ones."""
        nodes, setting = np.divmod(leaves, self.settings)
        if (new := np.unique(nodes[~self.is_split(leaves)])).size:
            self._adopt(new, self._split(self.nodes[new]))
        first, count = self._families.rows[nodes].T
        children = np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())
        return children * self.settings + np.repeat(setting, count)

    def replace(self, node: int, cover: Nodes) -> None:
        """Give a node other children, which may be of any depth."""
        cover.parent[:] = 0
        self._adopt(np.array([node]), cover)
        self.nodes.error[node] = max(self.nodes.error[node], 1.0)  # it is open now, wherever it is met

    def _adopt(self, parents: np.ndarray, children: Nodes) -> None:
        count = np.bincount(children.parent, minlength=len(parents))
        self._families.rows[parents] = np.column_stack([len(self.nodes) + np.cumsum(count) - count, count])
        self._families.append(np.full((len(children), 2), UNSPLIT))
        siblings_together = children[np.argsort(children.parent, kind="stable")]
        for array, more in zip(self._arrays, siblings_together.arrays, strict=True):
            array.append(more)
        self.nodes = Nodes(*(array.rows for array in self._arrays))


@dataclass(frozen=True, eq=False)
class LinearForm:
    """Σ weight · variable."""

    variables: Sequence[VarData]
    weights: Sequence[float]

    def __neg__(self) -> "LinearForm":
        return LinearForm(self.variables, [-weight for weight in self.weights])

    def least(self, spans: Spans) -> np.ndarray:
        terms = zip(self.variables, self.weights, strict=True)
        return np.sum([weight * spans[id(v)][:, LOW if weight > 0 else HIGH] for v, weight in terms], axis=0)


class LeafBounds:
    """The least value of some forms in each leaf of a pool. An upper bound is the lower bound of a negative.

    It keeps only the forms that have a lower bound in every leaf, and `kept` says which those are.
    """

    def __init__(self, pool: NodePool, forms: Sequence[LinearForm]) -> None:
        self.pool, self.forms = pool, list(forms)
        table, possible = self._worked_out(np.arange(len(pool.nodes) * pool.settings))
        self.kept = np.flatnonzero(np.isfinite(table[possible]).all(axis=0))
        self.forms = [self.forms[k] for k in self.kept]
        self._table, self._possible = GrowingArray(table[:, self.kept]), GrowingArray(possible)

    def of(self, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the leaves that the pool's rules allow, and their lower bounds by (leaf, form)."""
        known, needed = len(self._table.rows), len(self.pool.nodes) * self.pool.settings
        if known < needed:
            table, possible = self._worked_out(np.arange(known, needed))
            self._table.append(table)
            self._possible.append(possible)
        if self.pool.rules:
            leaves = leaves[self._possible.rows[leaves]]
        return leaves, self._table.rows.take(leaves, axis=0)

    def _worked_out(self, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spans, possible = self.pool.spans(leaves), np.ones(len(leaves), dtype=bool)
        with np.errstate(invalid="ignore"):
            for low, high in (span.T for span in spans.values() if self.pool.rules):
                possible &= low <= high + SAME * np.abs(high)
            lower_bounds = [form.least(spans) for form in self.forms]
        return np.array(lower_bounds).reshape(len(lower_bounds), len(leaves)).T.copy(), possible
