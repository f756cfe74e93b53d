"""The rows for lateness, and for runs that keep their place in the last result.

is_late      late ≥ end − due
keeps_plan   stays ≤ choose[last plan],   keeps_chamber   stays ≤ uses[last chamber]
keeps_start  |start − last start| ≤ M · (1 − stays)
"""

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import add_rules
from adtopt.campaign.model.model import CampaignModel, RunOf
from adtopt.solvers.interface.expressions import Expr


def add_charges(milp: CampaignModel, counts_moves: bool) -> None:
    """A test whose moves cost nothing has them counted only if that is asked for."""
    model = milp.model
    model.charges = block = pyo.Block()
    block.late = pyo.Var(
        [name for name, job in milp.jobs.items() if job.late_rate], within=pyo.NonNegativeReals
    )
    block.stays = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    block.moves = pyo.Expression(pyo.Any)
    add_rules(block, "is_late", "keeps_plan", "keeps_chamber", "keeps_start")
    total = 0
    for name, job in milp.jobs.items():
        if job.late_rate:
            block.is_late[name] = block.late[name] >= model.end[name] - job.due
            total += job.late_rate * (block.late[name] + job.late_already)
        if job.move_cost or counts_moves:
            kept = sum(_stays(milp, (name, run)) for run in milp.offers[name].catalogue.last_runs)
            block.moves[name] = len(job.waiting) * getattr(milp.blocks[name], "selected", 1) - kept
            total += job.move_cost * block.moves[name]
    block.total = pyo.Expression(expr=total)


def _stays(milp: CampaignModel, run: RunOf) -> Expr:
    model, block, choices = milp.model, milp.model.charges, milp.offers[run[0]]
    last = choices.job.waiting[run[1]]
    is_last_plan = [each.plan == choices.job.last_plan for each in choices.listed]
    if not any(is_last_plan) or (last.chamber is not None and last.chamber not in milp.chambers[run]):
        return 0
    stays, start = block.stays[run], model.start[run]
    block.keeps_plan[run] = stays <= milp.of_plan(run[0], np.array(is_last_plan))
    if last.chamber is not None:
        block.keeps_chamber[run] = stays <= model.uses[*run, last.chamber]
    block.keeps_start[*run, "early"] = start >= last.start * stays
    block.keeps_start[*run, "late"] = start <= last.start + max(0, start.ub - last.start) * (1 - stays)
    return stays
