"""Columns that a dive can book. Runs are priced one by one, so those of the best column may clash."""

import math
from collections import defaultdict

from adtopt.campaign.lab.run_prices import RunPricer
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.pool_pricing import Footprint, Priced
from adtopt.campaign.pricing.workload import Column, Workload


class ColumnRepair:
    """Places the runs of such a plan together, and charges the extra to all plans with its footprint."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.surcharges: dict[int, dict[Footprint, float]] = defaultdict(dict)
        self._hopeless: dict[int, dict[Footprint, float]] = defaultdict(dict)  # even in an empty lab

    def forget(self) -> None:
        """For a dive with other bookings."""
        self.surcharges = defaultdict(dict, {test: dict(own) for test, own in self._hopeless.items()})

    def columns(self, test: int, priced: Priced, pricer: RunPricer, ceiling: float) -> list[Column]:
        """The scores in `priced` follow the surcharges."""
        workload, surcharges, found, repaired = self.workload, self.surcharges[test], [], set()
        for _ in range(tuning.REPAIRS):
            columns = priced.columns(test, ceiling)
            consistent = [own for own in columns.values() if workload.is_consistent(own, pricer.profile)]
            found += consistent
            if not columns or columns[best := next(iter(columns))] in consistent:
                break
            distinct, which = priced.selection.footprints
            if (footprint := distinct[which[best]]) in repaired:
                break
            repaired.add(footprint)
            price, column = workload.column(test, columns[best].plan, pricer) or (math.inf, None)
            found += [column] if column else []
            if not column and not self._fits_alone(test, columns[best].plan):
                self._hopeless[test][footprint] = math.inf
            surcharge = max(0.0, price - priced.placed.price[best])
            priced.score[which == which[best]] += surcharge - surcharges.get(footprint, 0.0)
            surcharges[footprint] = surcharge
        return found

    def _fits_alone(self, test: int, plan: int) -> bool:
        return self.workload.column(test, plan, self.workload.by_cost(test).pricer) is not None
