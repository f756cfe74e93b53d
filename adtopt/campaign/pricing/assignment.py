"""Give each run a chamber of its work centre, where an analyst's rules keep tests out of some of those."""

from collections.abc import Callable

import numpy as np

from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.workload import Chambers, Schedule
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name


class _DeadEnd(Exception):
    """The rules leave a run none of the chambers that are free."""


def chambers_within_rules(links: RuleLinks, schedule: Schedule) -> Chambers | None:
    """Each run takes the first free chamber that the rules leave it. After a dead end, it takes any such."""
    if not links.contributions.unsettled:
        return links.workload.chambers(schedule)
    box, rng = links.contributions.pinned(links.rules.box, schedule), np.random.default_rng(0)
    for attempt in range(tuning.ASSIGNMENTS if links.rules.propagator.narrow(box) else 0):
        try:
            return _in_turn(links, schedule, box.copy(), rng.shuffle if attempt else lambda _: None)
        except _DeadEnd:
            continue
    return None


def _in_turn(
    links: RuleLinks, schedule: Schedule, box: np.ndarray, shuffle: Callable[[list], None]
) -> Chambers:
    rules = links.rules

    def choose(run: tuple[int, int], free: list[str]) -> str:
        shuffle(free)
        for chamber in free:
            if (column := rules.columns.get(Name(names.USES, run[0], chamber))) is None:
                return chamber
            trial = box.copy()
            trial[0, column] = 1
            if rules.propagator.narrow(trial):
                box[:] = trial
                return chamber
        raise _DeadEnd

    return links.workload.lab.chambers_for(links.workload.placements(schedule), choose)
