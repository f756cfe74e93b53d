"""From the LP of branch and price to a plan: a small MILP chooses leaves, and the parts work them out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.search.branch_and_price import tuning
from adtopt.search.branch_and_price.compact import Compact
from adtopt.search.branch_and_price.leaves import LeafSet, cheapest
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome
from adtopt.theory import pareto


class Rounding:
    def __init__(self, decomposed: Decomposed, compact: Compact) -> None:
        self.decomposed, self.compact = decomposed, compact

    def try_the_cheapest(
        self,
        leaf_sets: Sequence[LeafSet],
        prices: Sequence[np.ndarray],
        held: tuple[np.ndarray, np.ndarray],
        gap: float = 0.0,
    ) -> None:
        """Try the best combination of some cheap leaves of each pool, with some columns `held` at values.

        A rough try gives a `gap`, for the MILP and for what its leaves may hide.
        """
        cutoff = self.decomposed.best.cutoff
        cheap = [_cheap_leaves(*pair, gap) for pair in zip(leaf_sets, prices, strict=True)]
        milp = self.compact.with_choices([leaf_set.lower_bounds for leaf_set in cheap]).pinned(*held)
        found = self._solved(milp, cutoff, gap)
        if found.values is not None and found.objective < cutoff:
            choices = self.compact.choices_at(found.values, list(map(len, cheap)))
            leaves = [leaf_set.leaves[choice] for leaf_set, choice in zip(cheap, choices, strict=True)]
            self.try_leaves(leaves, found.values)

    def are_integers_easy(self, x: np.ndarray, bound: float, integers: np.ndarray) -> bool:
        """Whether those that no pool bounds can be whole at no cost, with the pools as in the LP."""
        program, is_linked = self.compact.program, self.compact.is_linked
        rest = program.linear_part().with_only(np.arange(len(program.row_lower)) < self.compact.own_rows)
        rest = replace(rest, integer=np.isin(np.arange(len(is_linked)), integers) & ~is_linked)
        most = bound + self.decomposed.request.gap * abs(bound)
        return self._solved(rest.pinned(is_linked, x[: len(is_linked)][is_linked]), most).objective <= most

    def _solved(self, milp: Program, cutoff: float, gap: float = 0.0) -> Outcome:
        request = self.decomposed.request
        options = {"mip_max_nodes": tuning.MILP_NODES, "objective_bound": cutoff / milp.objective_unit}
        request = request.helper(max(gap, request.gap * tuning.MILP_SHARE))
        return HIGHS.solve(milp, replace(request, options=options, heuristics=False))

    def try_leaves(self, leaves: Sequence[int], x: np.ndarray, hold_integers: bool = True) -> None:
        """Let the parts propose plans within one leaf of each pool. `x` is a point of the compact program."""
        model, kept = self.compact.model, self.compact.kept
        lower, upper = model.lower.copy(), model.upper.copy()
        point = np.zeros(len(lower))
        point[kept] = np.where(model.integer[kept], x[: len(kept)].round(), x[: len(kept)])
        is_kept = np.isin(np.arange(len(point)), kept)
        is_wide = False  # whether any leaf leaves a choice
        for pool, leaf in zip(self.decomposed.pools, leaves, strict=True):
            is_wide |= bool(np.ptp(pool.nodes.ranges[pool.node_of(leaf)], axis=-1).any() or pool.conditions)
            pool.chosen = int(leaf)
            spans = pool.spans(np.array([leaf]))
            for column in model.columns_of(*pool.variables, *pool.terms):
                span = spans[id(model.variables[column])][0].clip(lower[column], upper[column])
                limits = point[[column, column]].clip(*span) if is_kept[column] else span
                lower[column], upper[column] = limits
        is_whole = is_kept & model.integer
        inside = replace(model.linear_part(), lower=lower, upper=upper).pinned(is_whole, point[is_whole])
        within_the_rows = None
        if is_wide and self.compact.own_rows:
            within_the_rows = HIGHS.solve(inside.relaxed(), self.decomposed.request.helper()).values
        model.load(point.clip(inside.lower, inside.upper) if within_the_rows is None else within_the_rows)
        self.decomposed.try_proposals(hold_integers)


def _cheap_leaves(leaf_set: LeafSet, prices: np.ndarray, error: float) -> LeafSet:
    """The cheapest that no cheaper one dominates. They hide at most the `error`, if any such are there."""
    pool = leaf_set.source.pool
    leaf_set = leaf_set[pool.errors(leaf_set.leaves) <= max(error, pool.fine)] or leaf_set
    costs = leaf_set.reduced_costs(prices)
    order = cheapest(costs, tuning.SHORTLIST)
    order = order[np.argsort(costs[order], kind="stable")]
    kept = order[pareto.undominated(leaf_set.lower_bounds[order], most=tuning.ROUNDED_LEAVES)].tolist()
    for bounds, price in zip(leaf_set.lower_bounds.T, prices, strict=True):
        kept += [int((costs + (factor - 1) * price * bounds).argmin()) for factor in tuning.DEARER]
    return leaf_set.at(np.unique(kept))
