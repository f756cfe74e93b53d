"""The relaxation of an acceptance block, whose schedule is its only decision."""

import numpy as np

from adtopt.blocks.components import put_all
from adtopt.problems.acceptance.model import AcceptanceBlockData
from adtopt.problems.single.inspections.schedule_nodes import ScheduleRelaxation
from adtopt.problems.single.inspections.screening import FirstPlan


class AcceptanceRelaxation(ScheduleRelaxation):
    block: AcceptanceBlockData

    def assign_rest(self, plan: FirstPlan) -> None:
        assign_reads(self.block)


def assign_reads(block: AcceptanceBlockData) -> None:
    reads = block.precision.reads
    put_all(reads, np.array(list(reads)) == block.inspections.value)
