"""What a frontier can vary in an instance."""

from collections.abc import Callable
from typing import NamedTuple

from adtopt.tables.instance import Changes


class Resource(NamedTuple):
    """A typical amount, if one is known, and the changes to the instance that set another."""

    typical: float | None
    changes: Callable[[float], Changes]


def fixed_units(units: int) -> Resource:
    return Resource(units, lambda amount: {"test.units": round(amount)})
