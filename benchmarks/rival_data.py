"""What passes to and from the process of benchmarks/cp_sat.py. Times are whole ticks."""

from typing import NamedTuple


class Lot(NamedTuple):
    test: str
    run: int
    units: int
    set_point: tuple
    chambers: list
    times: list
    release: int
    due: int
    late_cost: float  # of a tick


class Lab(NamedTuple):
    lots: list
    capacities: dict
    setup: int
    early: int
    late: int
    per_unit: int
    working: list  # ranges in which a lot can be loaded
    station: list  # ranges in which it can be read


class Booked(NamedTuple):
    chamber: object  # its name or, in the model, a binary for each
    start: int
    end: int
    sittings: list  # each as its beginning, its end, its units and its reading


def by_cp_sat(*arguments):
    from benchmarks import cp_sat

    return cp_sat.solve(*arguments)
