"""Each test's efficient plans as arrays, and the few of them that matter at given prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adtopt.plans.lists import EfficientPlan
from adtopt.plans.runs import Run
from adtopt.problems.campaign.instance import Task


@dataclass(frozen=True, eq=False)
class Columns:
    """What each plan of a test costs and asks of the chambers. Plans run along the last axis.

    A plan with fewer runs than others is padded with empty ones.
    """

    task: Task
    listed: Sequence[EfficientPlan]
    cost: np.ndarray
    loss_bound: np.ndarray
    duration: np.ndarray  # (run, plan)
    indoors: np.ndarray  # (run, plan): whether it needs a chamber
    fits: np.ndarray  # (chamber, run, plan), in the order of the task's windows

    @classmethod
    def of(cls, task: Task, listed: Sequence[EfficientPlan]) -> "Columns":
        runs_by_plan = [task.problem.parts.exact.runs(each.plan) for each in listed]
        width, empty = max(map(len, runs_by_plan)), Run(0, 0.0, at_use=True)
        runs = [run for own in runs_by_plan for run in (*own, *[empty] * (width - len(own)))]
        # A chamber cares only for a run's load, which is all of it but the duration. Distinct loads are few.
        numbers: dict[tuple[int, float | None, float | None, bool], int] = {}
        load = np.reshape(
            [numbers.setdefault((r.units, r.low, r.high, r.at_use), len(numbers)) for r in runs], (-1, width)
        ).T
        loads = [Run(units, 0.0, low, high, at_use) for units, low, high, at_use in numbers]
        indoors = np.array([not run.at_use for run in loads])
        holds = {
            window: [window.holds(run) for run in loads] & indoors for window in set(task.windows.values())
        }
        return cls(
            task,
            listed,
            np.array([each.plan.cost or 0 for each in listed]) + task.entry.fixed_cost,
            np.array([each.loss_bound for each in listed]),
            np.reshape([run.duration for run in runs], (-1, width)).T,
            indoors[load],
            np.array([holds[window][load] for window in task.windows.values()], dtype=bool).reshape(
                -1, *load.shape
            ),
        )

    def __getitem__(self, rows: np.ndarray) -> "Columns":
        arrays = {
            name: getattr(self, name)[..., rows]
            for name in ("cost", "loss_bound", "duration", "indoors", "fits")
        }
        return replace(self, listed=[self.listed[row] for row in rows.tolist()], **arrays)

    def fitting(self, chamber: str) -> np.ndarray:
        return self.fits[list(self.task.windows).index(chamber)]

    @cached_property
    def length(self) -> np.ndarray:
        return self.duration.max(axis=0)

    @cached_property
    def _families(self) -> list[np.ndarray]:
        """Plans that differ, for the chambers, only in their length. The shortest come first."""
        marks = np.vstack([self.indoors, *self.fits, (self.duration / self.length).round(9)]).T.copy()
        family = np.unique(marks.view(f"V{marks.itemsize * marks.shape[1]}").ravel(), return_inverse=True)[1]
        order = np.lexsort((self.length, family))
        return np.split(order, np.flatnonzero(np.diff(family[order])) + 1)

    def reduced_costs(self, score: np.ndarray) -> np.ndarray:
        """How much worse each plan scores than the best that could take its place in any schedule."""
        reduced_costs = np.empty(len(score))
        for rows in self._families:
            last = np.searchsorted(self.length[rows], self.length[rows], side="right") - 1
            reduced_costs[rows] = score[rows] - np.minimum.accumulate(score[rows])[last]
        return reduced_costs

    def front(self, score: np.ndarray, convex: bool = False) -> np.ndarray:
        """Plans among which every plan has a stand-in that scores no worse: one of them or, if
        `convex`, a mixture.
        """
        kept = []
        for rows in self._families:
            rows = rows[np.lexsort((score[rows], self.length[rows]))]
            rows = rows[np.diff(np.minimum.accumulate(score[rows]), prepend=np.inf) < 0]
            while (
                convex and (bulging := np.diff(np.diff(score[rows]) / np.diff(self.length[rows])) <= 0).any()
            ):
                rows = np.delete(rows, 1 + np.flatnonzero(bulging))
            kept.append(rows)
        return np.concatenate(kept)
