"""The loss of a custom block as cones, and the rows by which its groups identify the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, VarData

from adtopt.blocks.components import indexed, put_all
from adtopt.problems.custom.planned_experiment import PlannedExperiment
from adtopt.solvers.interface.expressions import Expr, dot
from adtopt.theory.allocation import IDENTIFIED, Information, factors_of

DONE = 0  # the number under which all that is already known counts as a group with one unit


@dataclass(frozen=True, eq=False)
class Cones:
    """One scenario's loss, as the variance of its best unbiased linear estimate. With M_g = L_g·L_gᵀ:

    Σ L_g·w_g = h,    ‖w_g‖² ≤ t_g·n_g,    loss = Σ t_g
    """

    information: Information
    factors: list[np.ndarray]

    @classmethod
    def of(cls, information: Information) -> "Cones":
        return cls(information, factors_of(np.concatenate([information.prior, information.matrices[:, 0]])))

    def add_to(self, part: BlockData, units: Mapping[int, VarData], loss: VarData) -> None:
        weights = _add_combination(part, self.factors, self.information.gradient[0], pyo.Reals)
        part.share = pyo.Var(list(weights), within=pyo.NonNegativeReals)
        count = {g: 1 if g == DONE else units[g] for g in weights}
        part.cone = indexed({g: sum(w**2 for w in weights[g]) <= part.share[g] * count[g] for g in weights})
        part.total = pyo.Constraint(expr=loss == _sum(list(part.share.values())))

    def assign(self, part: BlockData, units: np.ndarray) -> None:
        """w_g = n_g·L_gᵀF⁻¹h."""
        solution = np.linalg.solve(self.information.total(units)[0], self.information.gradient[0])
        groups = zip([1, *units], self.factors, strict=True)
        per_unit = [(count, solution @ factor) for count, factor in groups if factor.size]
        put_all(part.weight, np.concatenate([count * terms for count, terms in per_unit]))
        put_all(part.share, [count * (terms @ terms) for count, terms in per_unit])


@dataclass(frozen=True, eq=False)
class Span:
    """The chosen groups span a vector r in general position, which only a regular information does:

    Σ (L_g, −L_g)·v_g = r,    v_g ≥ 0,    Σ v_g ≤ big M · chosen_g
    """

    shapes: Information
    factors: list[np.ndarray]

    @classmethod
    def of(cls, information: Information) -> "Span":
        return cls(information.shapes, Cones.of(information.shapes).factors)

    def add_to(self, part: BlockData, chosen: Mapping[int, VarData]) -> None:
        both_ways, probe = [np.hstack([factor, -factor]) for factor in self.factors], self.shapes.probe
        weights = _add_combination(part, both_ways, probe, pyo.NonNegativeReals)
        big_m = float(np.sqrt(len(probe) / IDENTIFIED))
        within = {g: _sum(weight) <= big_m * chosen[g] for g, weight in weights.items() if g != DONE}
        part.only_chosen = indexed(within)

    def assign(self, part: BlockData, chosen: np.ndarray) -> None:
        """The shortest weights, split into their positive and negative parts."""
        solution = np.linalg.solve(self.shapes.total(chosen)[0], self.shapes.probe)
        groups = zip([1, *chosen], self.factors, strict=True)
        signed = [is_chosen * solution @ factor for is_chosen, factor in groups]
        put_all(part.weight, np.concatenate([side for term in signed for side in (term, -term)]).clip(min=0))


@dataclass(frozen=True)
class Forms:
    """Cones for each scenario, and a span for each form of model among them."""

    cones: list[Cones]
    spans: list[Span]

    @classmethod
    def of(cls, models: Sequence[PlannedExperiment], information: Information) -> "Forms":
        scenarios = [information.scenario(number) for number in range(len(models))]
        distinct = {model.form: scenario for model, scenario in zip(models, scenarios, strict=True)}
        spans = [Span.of(group) for group in distinct.values()]
        return cls([Cones.of(scenario) for scenario in scenarios], spans)


def _sum(variables: list[VarData]) -> Expr:
    return dot(np.ones(len(variables)), variables)


def _add_combination(
    part: BlockData, factors: list[np.ndarray], target: np.ndarray, domain: pyo.Set
) -> dict[int, list[VarData]]:
    """Add a `weight` for each column of each group's factor, such that together they make the target."""
    columns = {g: range(factor.shape[1]) for g, factor in enumerate(factors) if factor.size}
    part.weight = pyo.Var([(g, j) for g, column in columns.items() for j in column], within=domain)
    weights, matrix = list(part.weight.values()), np.hstack(factors)
    part.makes_target = indexed({k: dot(matrix[k], weights) == float(side) for k, side in enumerate(target)})
    return {g: [part.weight[g, j] for j in column] for g, column in columns.items()}
