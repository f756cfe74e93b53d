"""Place all the runs of one plan, so that they fit beside each other and beside what is booked."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.lab.run_prices import Role, RunPricer
from adtopt.theory.numbers import raised

CHEAPEST_TRIES, LAST_TRIES = 30, 10  # common starts at which runs that start together are tried


class Need(NamedTuple):
    """A run that has yet to be placed."""

    places: Sequence[Place]
    units: int
    pattern: int
    run: int  # its number in the plan


def placed(
    pricer: RunPricer, needs: Sequence[Need], together: bool = False
) -> tuple[float, list[Placement]] | None:
    """The price and a placement for each run, as cheap and then as early as a greedy choice finds."""
    if together and len(needs) > 1:
        return _together(pricer, needs)
    order = sorted(range(len(needs)), key=lambda run: len(needs[run].places))
    for turn in (order, order[::-1])[: 1 + (len(needs) > 1)]:
        if found := _in_turn(pricer, [needs[run] for run in turn]):
            return found[0], [found[1][turn.index(run)] for run in range(len(needs))]
    return None


def _placement(pricer: RunPricer, need: Need, place: Place, start: float) -> Placement:
    length = float(pricer.profile.lab.patterns.lengths[need.pattern])
    return Placement(place, start, start + length, need.units, need.pattern)


def _offers(
    pricer: RunPricer, need: Need, only: np.ndarray | None = None
) -> Iterator[tuple[Place, np.ndarray, np.ndarray]]:
    """Each place, with the starts at which the run fits there, and their prices."""
    for place in need.places:
        found = pricer.starts(place, np.array([need.pattern]), Role(need.run, with_waits=True), only)
        price = pricer.prices(place, found, slice(None), need.units)
        if (fits := price < math.inf).any():
            yield place, found.start[fits], price[fits]


def _in_turn(
    pricer: RunPricer, needs: Sequence[Need], only: np.ndarray | None = None
) -> tuple[float, list[Placement]] | None:
    """Each run takes its best start in the best place that leaves one for the rest."""
    if not needs:
        return 0.0, []
    options = []
    for place, starts, prices in _offers(pricer, needs[0], only):
        start = starts[prices <= raised(prices.min(), 1e-9)].min()
        options.append((float(prices.min()), _placement(pricer, needs[0], place, float(start))))
    options.sort(key=lambda option: (option[0], option[1].start))
    if len(needs) == 1:
        return (options[0][0], [options[0][1]]) if options else None
    for price, placement in options[: max(2, 8 // len(needs))]:
        with pricer.profile.tentatively(placement):
            if rest := _in_turn(pricer, needs[1:], only):
                return price + rest[0], [placement, *rest[1]]
    return None


def _together(pricer: RunPricer, needs: Sequence[Need]) -> tuple[float, list[Placement]] | None:
    offered = (price for need in needs for _, price, _ in _offers(pricer, need))
    common = np.unique(np.concatenate([[], *offered]))
    total = np.zeros(len(common))
    for need in needs:
        least = np.full(len(common), math.inf)
        for _, starts, prices in _offers(pricer, need, common):
            np.minimum.at(least, common.searchsorted(starts), prices)
        total += least
    common, total = common[total < math.inf], total[total < math.inf]
    order = sorted(range(len(needs)), key=lambda run: len(needs[run].places))
    relative = total / max(1e-300, np.abs(total).max(initial=0))
    cheapest = np.argsort(relative.round(9), kind="stable")[:CHEAPEST_TRIES]
    for start in dict.fromkeys([*common[cheapest].tolist(), *common[-LAST_TRIES:].tolist()]):
        if found := _in_turn(pricer, [needs[run] for run in order], np.array([start])):
            return found[0], [found[1][order.index(run)] for run in range(len(needs))]
    return None
