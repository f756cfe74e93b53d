"""Place all the runs of one plan, so that they fit beside each other and beside what is booked."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.lab.run_prices import Need, RunPricer, offers_for
from adtopt.campaign.lab.timed_placing import TimedPlacing
from adtopt.theory.numbers import raised

CHEAPEST_TRIES, LAST_TRIES = 30, 10  # common starts at which runs that start together are tried


def placed(
    pricer: RunPricer, needs: Sequence[Need], together: bool = False, only: float | None = None
) -> tuple[float, list[Placement]] | None:
    """The price and a placement for each run, as cheap and then as early as a greedy choice finds.

    They may be held to `only` one start.
    """
    if only is not None:
        return _in_turn(pricer, needs, np.array([only]))
    if together and len(needs) > 1:
        return _together(pricer, needs)
    order = sorted(range(len(needs)), key=lambda run: len(needs[run].places))
    for turn in (order, order[::-1])[: 1 + (len(needs) > 1)]:
        if found := _in_turn(pricer, [needs[run] for run in turn]):
            return found[0], [found[1][turn.index(run)] for run in range(len(needs))]
    return None


def _options(pricer: RunPricer, need: Need, only: np.ndarray | None) -> Iterator[tuple[float, Placement]]:
    """The best start in each place, the cheapest first."""
    if pricer.profile.lab.patterns.all[need.pattern].rule:
        return TimedPlacing(pricer, need, only).options()
    options = []
    for place, starts, ends, prices in offers_for(pricer, need, only):
        best = np.where(prices <= raised(prices.min(), 1e-9), starts, math.inf).argmin()
        placement = Placement(place, starts.item(best), ends.item(best), need.units, need.pattern)
        options.append((float(prices.min()), placement))
    options.sort(key=lambda option: (option[0], option[1].start))
    return (option for option in options if pricer.profile.has_sittings_for(option[1]))


def _in_turn(
    pricer: RunPricer, needs: Sequence[Need], only: np.ndarray | None = None
) -> tuple[float, list[Placement]] | None:
    """Each run takes its best start in the best place that leaves one for the rest."""
    if not needs:
        return 0.0, []
    for price, placement in islice(_options(pricer, needs[0], only), max(2, 8 // len(needs))):
        if len(needs) == 1:
            return price, [placement]
        charges = pricer.charges.after(placement)
        for_the_rest = pricer if charges is pricer.charges else replace(pricer, charges=charges)
        with pricer.profile.tentatively(placement):
            if rest := _in_turn(for_the_rest, needs[1:], only):
                return price + rest[0], [placement, *rest[1]]
    return None


def _together(pricer: RunPricer, needs: Sequence[Need]) -> tuple[float, list[Placement]] | None:
    offered = (offers.starts for need in needs for offers in offers_for(pricer, need))
    common = np.unique(np.concatenate([[], *offered]))
    total = np.zeros(len(common))
    for need in needs:
        least = np.full(len(common), math.inf)
        for _, starts, _, prices in offers_for(pricer, need, common):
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
