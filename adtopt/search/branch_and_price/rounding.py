"""From the LP of branch and price to a plan: a small MILP chooses leaves, and the parts work them out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from adtopt.search.branch_and_price.column_generation import Generated
from adtopt.search.branch_and_price.compact import Compact
from adtopt.search.branch_and_price.leaves import LeafSet, cheapest
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome

CANDIDATES = 16  # of each pool, in the MILP; more give a better plan, and a slower MILP
SHORTLIST = 3000  # the cheapest leaves, among which they are sought
DEARER = (1.5, 4, 100)  # factors on one price at a time; what is cheapest then joins them, and leaves room
MILP_NODES = 300
MILP_SHARE = 1 / 4  # of the gap


class Rounding:
    def __init__(self, decomposed: Decomposed, model: Program, compact: Compact) -> None:
        self.decomposed, self.model, self.compact = decomposed, model, compact

    def try_the_cheapest(
        self, leaf_sets: Sequence[LeafSet], prices: Sequence[np.ndarray], gap: float = 0.0
    ) -> None:
        """Try the best combination of some cheap leaves of each leaf set, if it may beat the cutoff.

        A rough try gives a `gap`, for the MILP and for what its leaves may hide.
        """
        candidates = [_candidates(*pair, gap) for pair in zip(leaf_sets, prices, strict=True)]
        found = self._solved(self._milp(candidates), self.decomposed.cutoff, gap)
        if found.values is not None and found.objective < self.decomposed.cutoff:
            ends = len(self.compact.program.cost) + np.cumsum([0, *map(len, candidates)])
            choices = np.split(found.values, ends)[1:-1]
            self.try_leaves(
                [own.leaves[x.argmax()] for own, x in zip(candidates, choices, strict=True)], found.values
            )

    def are_integers_easy(self, found: Generated) -> bool:
        """Whether the integers that no pool bounds can be whole at no cost, with the rest as in the LP."""
        assert found.x is not None
        program, is_linked = self.compact.program, self.compact.is_linked
        rest = program.with_only(np.arange(len(program.row_lower)) < self.compact.own_rows)
        rest = replace(rest, integer=program.integer & ~is_linked).pinned(
            is_linked, found.x[: len(is_linked)][is_linked]
        )
        most = found.bound + self.decomposed.request.gap * abs(found.bound)
        return self._solved(rest, most).objective <= most

    def _solved(self, milp: Program, cutoff: float, gap: float = 0.0) -> Outcome:
        request = self.decomposed.request
        options = {"mip_max_nodes": MILP_NODES, "objective_bound": cutoff / milp.objective_unit}
        return HIGHS.solve(
            milp,
            replace(request.helper(max(gap, request.gap * MILP_SHARE)), options=options, heuristics=False),
        )

    def _milp(self, candidates: Sequence[LeafSet]) -> Program:
        program, blocks = self.compact.program, []
        for own, leaf_set in zip(self.compact.pools, candidates, strict=True):
            blocks.append(block := np.zeros((len(program.row_lower), len(leaf_set))))
            block[own.rows[:-1]], block[own.rows[-1]] = -leaf_set.lower_bounds.T, 1
        ones = np.ones(sum(map(len, candidates)))
        return replace(
            program,
            matrix=sparse.hstack([program.matrix, *map(sparse.csr_array, blocks)], format="csr"),
            lower=np.append(program.lower, 0 * ones),
            upper=np.append(program.upper, ones),
            integer=np.append(program.integer, ones > 0),
            cost=np.append(program.cost, 0 * ones),
            unit=np.append(program.unit, ones),
        )

    def try_leaves(self, leaves: Sequence[int], x: np.ndarray) -> None:
        """Let the parts propose plans within one leaf of each pool. `x` is a point of the compact LP."""
        model, kept = self.model, self.compact.kept
        lower, upper, point = model.lower.copy(), model.upper.copy(), np.zeros(len(model.lower))
        point[kept] = x[: len(kept)]
        for pool, leaf in zip(self.decomposed.pools, leaves, strict=True):
            pool.chosen, spans = int(leaf), pool.spans(np.array([leaf]))
            for column in model.columns_of(*pool.variables, *pool.terms):
                span = spans[id(model.variables[column])][0]
                lower[column], upper[column] = span.clip(lower[column], upper[column])
        whole = kept[model.integer[kept]]
        inside = replace(model, lower=lower, upper=upper).pinned(whole, point[whole].round())
        within_the_rows = HIGHS.solve(inside.relaxed(), self.decomposed.request.helper()).values
        model.load(point.clip(inside.lower, inside.upper) if within_the_rows is None else within_the_rows)
        self.decomposed.try_proposals(hold_integers=True)


def _candidates(leaf_set: LeafSet, prices: np.ndarray, error: float) -> LeafSet:
    """The cheapest leaves, less those whose lower bounds are all as high as a cheaper one's.

    They are closed, or hide at most the `error`, if any such are there.
    """
    pool = leaf_set.source.pool
    leaf_set = leaf_set[pool.errors(leaf_set.leaves) <= max(error, pool.fine)] or leaf_set
    costs = leaf_set.reduced_costs(prices)
    left = cheapest(costs, SHORTLIST)
    left, kept = left[np.argsort(costs[left], kind="stable")], list[int]()
    while left.size and len(kept) < CANDIDATES:
        kept.append(left[0])
        left = left[(leaf_set.lower_bounds[left] < leaf_set.lower_bounds[left[0]]).any(axis=1)]
    for lower_bounds, price in zip(leaf_set.lower_bounds.T, prices, strict=True):
        kept += [int((costs + (factor - 1) * price * lower_bounds).argmin()) for factor in DEARER]
    return leaf_set.at(np.unique(kept))
