"""A test plan."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adtopt.core.document import plain, show, with_unit


@dataclass(frozen=True, slots=True)
class Group:
    """Some units at one level of each stress, with the times at which each is read."""

    stress: list[float]
    units: int
    times: list[float]

    def __getitem__(self, key: str) -> Any:
        return asdict(self)[key]


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """What to run. A field that the problem does not have is None, and is left out of `to_dict`.

    Each kind of problem has a subclass, which only narrows the types of the fields.

    Examples
    --------
    >>> adtopt.solve(adtopt.example("led-gamma-budget")).plan.units
    [6, 13]
    """

    stress: list[float] | None = None
    units: int | list[int] | None = None
    inspections: int | list[int] | None = None
    interval: float | None = None
    duration: float | None = None
    cost: float | None = None
    thresholds: list[float] | None = None
    shares: list[float] | None = None
    groups: list[Group] | None = None

    def _values(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_dict(self) -> dict[str, Any]:
        values = {name: value for name, value in self._values().items() if value is not None}
        if self.groups is not None:
            values["groups"] = [asdict(group) for group in self.groups]
        return plain(values)

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(tuple(self._values().values()))

    def __repr__(self) -> str:
        return "Plan(" + ", ".join(f"{name}={value}" for name, value in self.to_dict().items()) + ")"

    @property
    def total_units(self) -> int:
        if self.groups is not None:
            return sum(group.units for group in self.groups)
        return sum(self.units) if isinstance(self.units, list) else self.units or 0


def for_reading(key: str, value: Any, time_unit: str) -> object:
    """One value of `Plan.to_dict` as a reader would have it: times with their unit, and groups in words."""
    if key == "groups" and value:
        return "; ".join(_in_words(Group(**group), time_unit) for group in value)
    return with_unit(value, time_unit) if key in ("interval", "duration", "duration_allowed") else value


def _in_words(group: Group, time_unit: str) -> str:
    stress = group.stress if len(group.stress) != 1 else group.stress[0]
    where = "unaged" if group.times == [0] else f"at {show(stress)}"
    return f"{group.units} {where}, read at {with_unit('/'.join(map(show, group.times)), time_unit)}"


def rounded_off(value: float) -> float:
    """A product such as interval × inspections, without the floating-point noise in its last digits."""
    return float(f"{value:.14g}")


def whole_shares(shares: ArrayLike, total: int) -> list[int]:
    """Split a total by the largest remainders."""
    weights = np.asarray(shares, dtype=float)
    exact = weights / weights.sum() * total
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts.tolist()
