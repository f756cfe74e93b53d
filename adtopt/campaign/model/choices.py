"""The plans of one test that a Pyomo model may choose from, and what each asks of the chambers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adtopt.blocks.linear import LinearBlockData, linear_block, make_optional
from adtopt.blocks.plan_block import record_formulation
from adtopt.campaign.catalogues.catalogue import Catalogue, Job
from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.data.standard_test import StandardTest
from adtopt.campaign.data.tasks import AnyTest
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.core.plans.lists import EfficientPlan


@dataclass(frozen=True, eq=False)
class PlanChoices:
    """Arrays are by (run, plan), unless they are for one run."""

    catalogue: Catalogue
    problem: AnyTest
    plans: Plans
    listed: Sequence[EfficientPlan]

    @classmethod
    def of(cls, catalogue: Catalogue, problem: AnyTest, plans: Plans) -> "PlanChoices":
        fields = zip(plans.recipe.T, plans.loss.tolist(), plans.loss_bound.tolist(), strict=True)
        listed = [EfficientPlan(catalogue.plan(plan), loss, bound, ("cost",)) for plan, loss, bound in fields]
        return cls(catalogue, problem, plans, listed)

    def block(self, optional: bool) -> LinearBlockData:
        """A plan that has started stays, even if the instance would no longer allow it."""
        if isinstance(self.problem, StandardTest):
            block = linear_block(self.listed)
        else:
            block = self.problem.parts.solving.build_linear(self.listed)
            record_formulation(block, self.problem)
        if optional:
            make_optional(block)
        return block

    @property
    def job(self) -> Job:
        return self.catalogue.job

    @cached_property
    def exists(self) -> np.ndarray:
        return self.plans.units > 0

    @cached_property
    def duration(self) -> np.ndarray:
        return self.catalogue.lab.patterns.lengths[self.plans.pattern] * self.exists

    @cached_property
    def _holds(self) -> np.ndarray:
        return self.catalogue.holds(self.plans.load, self.plans.units)

    def places(self, run: int, centre: WorkCentre) -> dict[Place, np.ndarray]:
        """Each place of the work centre that the run may have, with the plans in which it does."""
        places = self.catalogue.places.items()
        holding = ((place, self._holds[number, run]) for place, number in places if place.centre is centre)
        return {place: plans for place, plans in holding if plans.any()}

    def fitting(self, run: int, centre: WorkCentre) -> np.ndarray:
        return sum(self.places(run, centre).values(), np.zeros(len(self.plans), dtype=bool))

    def indoors(self, run: int) -> np.ndarray:
        """Whether it needs a chamber."""
        outdoors = self.fitting(run, self.catalogue.lab.at_use) | self.fitting(run, self.catalogue.lab.bench)
        return self.exists[run] & ~outdoors
