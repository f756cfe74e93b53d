"""What every solver is asked, and what it answers."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Literal

import numpy as np

from adtopt.errors import InputError
from adtopt.solvers.interface.clock import Clock

Status = Literal["optimal", "locally_optimal", "feasible", "infeasible", "no_solution"]
OptionValue = str | int | float | bool
Options = Mapping[str, OptionValue]

DEFAULT_GAP = 1e-3
MOST_THREADS = 256
ROUNDING = 1e-9  # a relative gap this small is floating-point noise
CROSSING = 1e-5  # how far tolerances may lift a bound above a solution; any further, and the bound is wrong
UNBOUNDED = "the model is unbounded: its objective improves without limit"
CONTRADICTED = (
    "the solver's bound lies beyond a known solution, which is a sign of numerical trouble, so it was "
    "dropped; bring the model's numbers closer to 1, or try another solver"
)


def _ignore(objective: float, bound: float) -> None:
    pass


@dataclass(frozen=True)
class Request:
    """Which solver to use, how close to prove the answer, and for how long to try."""

    solver: str | None = None
    gap: float = DEFAULT_GAP
    clock: Clock = field(default_factory=Clock)
    options: Options = field(default_factory=dict)
    log: bool = False
    threads: int | None = None  # the most cores, if the user says
    is_repeatable: bool = False  # whether no choice may depend on how long a step has taken
    most_nodes: int | None = None  # of a MILP, in place of a time limit; only HiGHS and SCIP heed it
    heuristics: bool = True  # False where branching finds solutions faster than sub-MIP searches do
    lean: bool = False  # True where many quick nodes do better than a few strong ones
    in_full: bool = True  # False where only the plan and its proof are wanted
    report: Callable[[float, float], None] = _ignore  # takes the incumbent and the bound, as they improve

    @classmethod
    def checked(
        cls,
        solver: str | None,
        gap: float | None,
        time_limit: float | None,
        options: Options | None = None,
        log: bool = False,
        threads: int | None = None,
    ) -> "Request":
        gap = DEFAULT_GAP if gap is None else gap
        if not 0 <= gap < 1:
            raise InputError(f"gap is {gap}; give a fraction from 0 up to 1, such as 0.001 for 0.1 %")
        if time_limit is not None and not time_limit >= 0:
            raise InputError(f"the time limit is {time_limit}; give a number of seconds, zero or more")
        name = solver.strip().lower() if solver else None
        options = _checked_options(options)
        clock, threads = Clock(time_limit), _checked_threads(threads, options)
        return cls(name, gap, clock, options, log, threads, threads == 1 and clock.deadline == math.inf)

    def briefly(self, seconds: float) -> Clock:
        """For a step that is only worth so long. A repeatable solve lets it finish."""
        return Clock(None if self.is_repeatable else seconds, self.clock)

    def note(self, engine: str, work: str) -> None:
        """Tell the log what an engine has done."""
        if self.log:
            print(f"adtopt {self.clock.elapsed:.1f} s, {engine}: {work}", file=sys.stderr, flush=True)

    def inner(self, gap: float | None = None) -> "Request":
        """For a subproblem, whose incumbent and bound are not those of the whole."""
        return replace(self, gap=self.gap if gap is None else gap, report=_ignore)

    def helper(self, gap: float | None = None) -> "Request":
        """For a subproblem that goes to a solver other than the one that the options are meant for."""
        return replace(self.inner(gap), options={}, log=False)

    def reporting(self, convert: Callable[[float, float], tuple[float, float]]) -> "Request":
        """For a subproblem whose incumbent and bound `convert` to those of the whole."""
        return replace(self, report=lambda objective, bound: self.report(*convert(objective, bound)))


def _checked_threads(threads: int | None, options: Options) -> int | None:
    """A solver's own option of that name says the same, where it is above 0."""
    if threads is None:
        own = str(options.get("threads"))
        return int(own) if own.isdecimal() and 0 < int(own) <= MOST_THREADS else None
    if isinstance(threads, bool) or not isinstance(threads, Integral) or not 1 <= threads <= MOST_THREADS:
        raise InputError(f"threads is {threads!r}; give a whole number from 1 to {MOST_THREADS}")
    return int(threads)


def _checked_options(options: Options | None) -> dict[str, OptionValue]:
    if not isinstance(options, Mapping | None):
        raise InputError(f'options is {options!r}; give a mapping, such as {{"random_seed": 1}}')
    checked = {}
    for key, given in (options or {}).items():
        value = given.item() if isinstance(given, np.generic) else given
        if not (isinstance(key, str) and key.strip() and isinstance(value, OptionValue)):
            raise InputError(f'option "{key}" is {value!r}; give it a name, and a number, a word or true')
        checked[key.strip()] = value
    return checked


@dataclass
class Outcome:
    """What a solver found and proved, with the objective turned into one to minimise.

    An infinite `objective` means no solution, and a `bound` of +inf a proof that there is none.
    """

    objective: float = math.inf
    bound: float = -math.inf
    values: np.ndarray | None = None
    local: bool = False  # a local method has converged here
    unbounded: bool = False  # from a back end, this may also mean infeasible
    remark: str | None = None  # why it stopped, unless that was the gap or the clock
    reduced_costs: np.ndarray | None = None
    duals: np.ndarray | None = None  # of the linear constraints, as they were written
    relaxed_values: np.ndarray | None = None  # the best point of a relaxation, which may break constraints

    @property
    def found(self) -> bool:
        return self.objective < math.inf

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf and not self.found

    def within(self, gap: float) -> bool:
        """Whether to stop searching. That is so too if the bound has crossed, which `verdict` then drops."""
        return self.found and relative_gap(self.objective, self.bound) <= gap + ROUNDING

    def consider(self, objective: float, values: np.ndarray | None) -> None:
        """Keep a solution, if it is the best so far."""
        if objective < self.objective:
            self.objective, self.values = objective, values


def relative_gap(objective: float, bound: float) -> float:
    """How far a minimised objective may lie above the optimum, as a share of itself."""
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective else math.inf


def contradicts(bound: float, objective: float, noise: float = 0.0) -> bool:
    """Whether a lower bound lies too far above the objective of a known solution to be true."""
    return bound - objective > CROSSING * abs(objective) + noise
