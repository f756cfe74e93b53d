"""Each test's efficient plans as arrays, and the few of them that matter at given prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adtopt.problems.campaign.data import Entry
from adtopt.problems.shared.menu import Option, Run, Window
from adtopt.problems.single import SingleTest


@dataclass(frozen=True, eq=False)
class Task:
    """A test, with the chambers that may take it."""

    entry: Entry
    problem: SingleTest
    windows: dict[str, Window]


@dataclass(frozen=True, eq=False)
class Offer:
    """What each plan of a test costs and asks of the chambers. Plans run along the last axis.

    A plan with fewer runs than others is padded with empty ones.
    """

    task: Task
    options: Sequence[Option]
    cost: np.ndarray
    loss_bound: np.ndarray
    duration: np.ndarray  # (run, plan)
    indoors: np.ndarray  # (run, plan): whether it needs a chamber
    fits: np.ndarray  # (chamber, run, plan), in the order of the task's windows

    @classmethod
    def of(cls, task: Task, options: Sequence[Option]) -> "Offer":
        plans = [task.problem.runs(option.plan) for option in options]
        width, empty = max(map(len, plans)), Run(0, 0.0, at_use=True)
        runs = [run for plan in plans for run in (*plan, *[empty] * (width - len(plan)))]
        loads: dict[tuple, int] = {}  # all that matters to a chamber
        load = np.reshape(
            [loads.setdefault((r.units, 0.0, r.low, r.high, r.at_use), len(loads)) for r in runs], (-1, width)
        ).T
        indoors = np.array([not key[-1] for key in loads])
        holds = {
            window: [window.holds(Run(*key)) for key in loads] & indoors
            for window in set(task.windows.values())
        }
        return cls(
            task,
            options,
            np.array([option.plan.cost or 0 for option in options]) + task.entry.fixed_cost,
            np.array([option.loss_bound for option in options]),
            np.reshape([run.duration for run in runs], (-1, width)).T,
            indoors[load],
            np.array([holds[window][load] for window in task.windows.values()], dtype=bool).reshape(
                -1, *load.shape
            ),
        )

    def __getitem__(self, rows: np.ndarray) -> "Offer":
        arrays = {
            name: getattr(self, name)[..., rows]
            for name in ("cost", "loss_bound", "duration", "indoors", "fits")
        }
        return replace(self, options=[self.options[row] for row in rows.tolist()], **arrays)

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

    def excess(self, score: np.ndarray) -> np.ndarray:
        """How much worse each plan scores than the best that could take its place in any schedule."""
        excess = np.empty(len(score))
        for rows in self._families:
            last = np.searchsorted(self.length[rows], self.length[rows], side="right") - 1
            excess[rows] = score[rows] - np.minimum.accumulate(score[rows])[last]
        return excess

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
