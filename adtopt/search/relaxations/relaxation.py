"""What the author of a model tells the search about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyomo.core.base import BlockData, ConstraintData, VarData

from adtopt.search.relaxations.allocations import Allocation
from adtopt.search.relaxations.pool import NodePool
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request


class Relaxation(ABC):
    """A stand-in for the nonlinear constraints of one part of a model, which can be tightened on demand."""

    replaces: Sequence[ConstraintData]  # the constraints left out of the master
    variables: Sequence[VarData]  # the variables that `propose` sets
    proposals = 1  # how many points `propose` can offer
    pool: NodePool | None = None  # set by `prepare`, if the master is to choose one of its nodes
    allocations: Sequence[Allocation] = ()  # set by `build`, if the master needs cuts while it is solved
    holds_loss_exactly = True  # False if even the replaced constraints let the loss lie above its true value
    needs_polish = False  # True if a local solver should have the last word on its values
    clock = Clock()  # the search sets its own, for a part that may be slow to tighten

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        """Get ready. Return True after giving the variables a starting point."""
        return False

    def build(self, master: BlockData) -> None:  # noqa: B027 - a part with a pool needs no more
        """Add the relaxation's variables and constraints to an empty block."""

    @abstractmethod
    def observe(self) -> None:
        """Take note of the master's solution."""

    @abstractmethod
    def propose(self, attempt: int) -> None:
        """Give the variables exact values, at or near the observed solution."""

    def refine(self) -> bool:
        """Branch or cut at the observed solution. Return whether anything changed."""
        return False


Solver = Callable[[Program, Sequence[Relaxation], Outcome, Request], Outcome]  # the outcome is a known one


@dataclass(frozen=True)
class Structure:
    """What is known about a model beyond its constraints."""

    relaxations: Sequence[Relaxation] = ()
    roundable: Sequence[VarData] = ()  # integer variables that a local solver may branch on
    starts: Sequence[Callable[[], None]] = ()  # each gives the variables one starting point
    local_first: bool = False  # a local solver finds the plan if it can, and the relaxations then prove it
    tie_rounds: int = 0  # rounds allowed once the gap is met, to settle near-ties
    well_scaled: Sequence[VarData] = ()  # variables that are known to be in sensible units
    completions: Sequence[Callable[[], None]] = ()  # each fills in what follows from a warm start
