"""What a test pays for ending after its due date, and for leaving its place in the last schedule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.lab.profile import TOLERANCE, Placement


@dataclass(frozen=True, eq=False)
class Charges:
    """Runs are priced one by one. So each pays a share of its own lateness, and only for its own move."""

    due: float = math.inf
    late_rate: float = 0.0  # for a unit of time
    shares: tuple[float, ...] = (1.0,)  # of that rate, by run; the last is for all further runs
    move_cost: float = 0.0
    last: Mapping[int, Placement] = field(default_factory=dict)  # by run
    per_shift: float = 0.0  # for each unit of time by which it moves; it only breaks ties in a repair

    def __bool__(self) -> bool:
        return bool(self.late_rate or (self.move_cost and self.last))

    def times(self, factor: float) -> "Charges":
        return (
            replace(self, late_rate=factor * self.late_rate, move_cost=factor * self.move_cost)
            if self
            else self
        )

    def price(
        self,
        run: int,
        place: Place,
        pattern: np.ndarray | int,
        start: np.ndarray | float,
        end: np.ndarray | float,
    ) -> np.ndarray:
        price = self._rate_of(run) * np.maximum(0, end - self.due)
        if self.move_cost and (last := self.last.get(run)):
            is_there = place.centre is last.place.centre
            stays = is_there & (pattern == last.pattern) & (np.abs(start - last.start) <= TOLERANCE * end)
            price = price + np.where(stays, 0, self.move_cost) + self.per_shift * np.abs(start - last.start)
        return price

    def of(self, run: int, placement: Placement) -> float:
        """The same for one."""
        price = self._rate_of(run) * max(0.0, placement.end - self.due)
        if (last := self.last.get(run)) and not (placement.is_at(last) and placement.pattern == last.pattern):
            price += self.move_cost + self.per_shift * abs(placement.start - last.start)
        return price

    def _rate_of(self, run: int) -> float:
        return self.late_rate * self.shares[min(run, len(self.shares) - 1)]

    def good_times(self, run: int) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the ends at which its price may turn."""
        last = self.last.get(run) if self.move_cost else None
        return np.array([last.start] if last else []), np.array([self.due] if self.late_rate else [])

    def in_turn(self, keeps_its_plan: bool) -> "Charges":
        """For the runs of one plan, of which each pays for all the lateness that it adds."""
        return replace(self, shares=(1.0,), last=self.last if keeps_its_plan else {})

    def after(self, placement: Placement) -> "Charges":
        return replace(self, due=placement.end) if placement.end > self.due else self


NO_CHARGES = Charges()
