"""What every kind of problem can do."""

from abc import ABC, abstractmethod

import pyomo.environ as pyo

from adtopt.core.tables.help_text import PublicMembers, with_parameters
from adtopt.core.tables.instance import Instance
from adtopt.problems.result import Presenter, Result, SolverInfo
from adtopt.solvers import registry
from adtopt.solvers.interface.request import Request


class Problem(Instance, ABC, metaclass=PublicMembers):
    """A design problem. Its constructor takes the tables of an instance file as keywords."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: object) -> None:
        cls.__doc__ = with_parameters(cls)

    @abstractmethod
    def model(self, formulation: str | None = None, epsilon: float = 0.01) -> pyo.ConcreteModel:
        """The whole Pyomo model, with its objective."""

    @abstractmethod
    def optimise(self, request: Request) -> Result:
        """Find the best plan."""

    @property
    @abstractmethod
    def presenter(self) -> Presenter:
        """What puts its results into tables, sentences and charts."""

    def infeasible(self, reason: str, request: Request) -> Result:
        """The result for a conflict that needs no solver to prove it."""
        backend = registry.installed(request.solver or "highs")
        if request.solver:  # the default is not known without a model
            backend.check(request.options)
        return Result("infeasible", SolverInfo.of(backend, request), reason=reason, problem=self)
