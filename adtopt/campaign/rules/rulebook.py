"""An analyst's model around a campaign, as the search takes it."""

import math
from functools import cache, cached_property

import numpy as np
from pyomo.core.base import ConstraintData
from scipy import sparse

from adtopt.blocks.plan_block import constraints_of
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.rules import names
from adtopt.campaign.rules.alike import chamber_roles, with_hours_merged
from adtopt.campaign.rules.lags import precedence_lags
from adtopt.campaign.rules.names import Name, NameColumns
from adtopt.campaign.rules.objective import all_as_rest, split_objective
from adtopt.campaign.rules.pressures import pressures
from adtopt.search.branch_and_price.separation import Separation
from adtopt.search.plan_lists.generation import PlanLists
from adtopt.search.relaxations.allocations import with_rows
from adtopt.search.relaxations.decomposed import without_parts
from adtopt.search.relaxations.propagation import ImpliedBounds, Propagator
from adtopt.search.relaxations.relaxation import Structure
from adtopt.search.strategy import solve_parts
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program, added_row
from adtopt.solvers.interface.request import Request
from adtopt.solvers.numerics import scaling

CHANGED_BOUNDS = "adtopt_changed_bounds"  # rows that stand in for them, each indexed by its description
TANGENT_TOLERANCE = 1e-3  # relative


class Rules:
    """The analyst's rows and objective, with any other blocks. `stated` is the model as it was written."""

    def __init__(
        self,
        stated: Program,
        columns: NameColumns,
        structure: Structure,
        campaign: CampaignInstance,
        horizon: float,
        is_for_search: bool = True,
    ) -> None:
        """The `horizon` is the end of the block's days, if it has any.

        Unless they are for the search, nothing is merged, and all of the objective is its rest.
        """
        self.stated, self.stated_columns, self.structure = stated, columns, structure
        self.campaign, self.horizon = campaign, horizon
        self.weights = np.array([entry.weight for entry in campaign.tests])
        program, self.columns = with_hours_merged(stated, columns) if is_for_search else (stated, columns)
        split = split_objective if is_for_search else all_as_rest
        self.objective = split(program, self.columns, self.weights)
        factor = self.objective.factor
        in_own_unit = program.with_cost(program.cost / factor, program.offset / factor)
        self.program = scaling.with_objective_unit(in_own_unit)
        self.is_name = np.isin(np.arange(len(program.cost)), list(self.columns.values()))
        self.pressures = pressures(program, self.objective.rest, ~self.is_name)
        self.is_by_day = np.isin(np.arange(len(program.cost)), self.columns.of_kinds(*names.BY_DAY))
        self.time_of_hours = campaign.working_time if self.use(names.RUN_HOURS) else None

        rest = without_parts(self.program, structure.relaxations)
        self.lists: PlanLists | None = None  # of the other blocks' plans, if all around them is linear
        self.is_linear = rest.is_linear and not rest.sos  # with those lists
        self.is_convex = rest.convex and not rest.sos
        self.linear = rest.linear_part()
        self.box = np.array([program.lower, program.upper])
        self.are_contradictory = not Propagator(self.linear, len(self.linear.linear)).narrow(self.box)
        if structure.relaxations and self.is_linear:
            self.lists = PlanLists(self.program, structure.relaxations, ImpliedBounds(rest), solve_parts)
            self.linear = self.lists.outer
        self.propagator = Propagator(self.linear, len(self.linear.linear))

    def least_objective(self) -> float:
        """A bound by the linear rows alone. It is infinite if they contradict each other."""
        return math.inf if self.are_contradictory else HIGHS.solve(self.linear.relaxed(), Request()).bound

    def only(self, rows: np.ndarray) -> "Rules":
        """Those of the stated rows that a mask keeps, with no objective."""
        program = self.stated.with_only(rows).with_cost(0 * self.stated.cost)
        return Rules(program, self.stated_columns, self.structure, self.campaign, self.horizon)

    @cached_property
    def labels(self) -> list[str | None]:
        """The name of each stated row, or None if it is part of a block's formulation."""

        def label(row: ConstraintData) -> str | None:
            block = row.parent_block()
            if row.parent_component().local_name == CHANGED_BOUNDS:
                return row.index()
            while block is not None and not hasattr(block, "adtopt_formulation"):
                block = block.parent_block()
            return None if block is not None and id(row) in of_block(block) else row.name

        of_block = cache(lambda block: set(map(id, constraints_of(block))))
        return list(map(label, self.stated.linear))

    @cached_property
    def are_choices(self) -> np.ndarray:
        """By column: whether the rules use it, and it is no count of units, nor part of another block."""
        of_parts = (variable for part in self.structure.relaxations for variable in part.variables)
        mask = self.pressures.either.copy()
        mask[self.program.columns_of(*of_parts)] = False
        mask[self.columns.of_kinds(names.UNITS, names.READINGS, names.MOVES)] = False
        return mask

    def held_at(self, x: np.ndarray) -> Program:
        """The MILP that is left once the other blocks, and all that has no tangents, keep these values."""
        of_parts = (variable for part in self.structure.relaxations for variable in part.variables)
        held = self.program.columns_of(*of_parts) + ([] if self.is_convex else self.program.entangled)
        return self.linear.pinned(np.array(held, dtype=int), x[held])

    def add_tangents(self, x: np.ndarray) -> bool:
        """To the linear rows, for each convex row that a point breaks. Returns whether it breaks any."""
        rows = [*self._convex.first_rows, *self._convex.cuts(np.append(x, 0.0), TANGENT_TOLERANCE)]
        self._convex.first_rows = []
        self.linear = with_rows(self.linear, rows, added_row())
        return bool(rows)

    @cached_property
    def _convex(self) -> Separation:
        rest = without_parts(self.program, self.structure.relaxations)
        return Separation(rest.widened(sparse.csr_array((len(rest.linear), 1)), 0.0, are_whole=False), ())

    # What the rows, and the rest of the objective, do with the names.

    def _any(self, mask: np.ndarray, kinds: tuple[str, ...], test: int | None) -> bool:
        return any(mask[self._by_kind.get((kind, test), [])].any() for kind in kinds)

    @cached_property
    def _by_kind(self) -> dict[tuple[str, int | None], list[int]]:
        found: dict[tuple[str, int | None], set[int]] = {}
        for name, column in self.columns.items():
            found.setdefault((name.kind, name.test), set()).add(column)
        return {key: sorted(columns) for key, columns in found.items()}

    def press(self, *kinds: str, test: int | None = None) -> bool:
        return self._any(self.pressures.pressed, kinds, test)

    def push(self, *kinds: str, test: int | None = None) -> bool:
        return self._any(self.pressures.pushed, kinds, test)

    def use(self, *kinds: str, test: int | None = None) -> bool:
        return self._any(self.pressures.either, kinds, test)

    def care_for_loss(self, test: int) -> bool:
        """Whether the rows or the objective would have a test's loss lower."""
        is_weighted = self.objective.goal.endswith("loss") and self.objective.weights[test] > 0
        return bool(is_weighted or self.press(names.LOSS, test=test) or self.press(names.WORST_LOSS))

    @cached_property
    def are_timed(self) -> bool:
        """Whether it matters to them when the runs are."""
        of_tests = (self.use(*names.TIMES, test=test) for test in range(len(self.weights)))
        return self.use(names.MAKESPAN, *names.BY_DAY) or any(of_tests)

    @cached_property
    def may_delay(self) -> bool:
        """Whether a later run can suit them better. Then the search needs a last time for every test."""
        of_tests = (self.push(*names.TIMES, test=test) for test in range(len(self.weights)))
        return self.push(names.MAKESPAN) or self.use(*names.BY_DAY) or any(of_tests)

    @cached_property
    def lags(self) -> list[float] | None:
        """Those by which they hold runs back, or None if they may delay one in any other way."""
        times = self.columns.of_kinds(names.START, names.END, names.MAKESPAN)
        rewards_delay = (self.objective.rest[times] < 0).any()
        wants_lateness = self.pressures.pushed[self.columns.of_kinds(names.DAYS_LATE)].any()
        if rewards_delay or wants_lateness or self.use(*names.BY_DAY):
            return None
        return precedence_lags(self.program, times) if self.may_delay else []

    @property
    def longest_time(self) -> float:
        """About the longest time that the rows state."""
        times = self.columns.of_kinds(names.START, names.END, names.MAKESPAN)
        entries = self.program.matrix[:, times].tocoo()
        sides = np.nan_to_num([self.program.row_lower, self.program.row_upper], posinf=0, neginf=0)
        return float(np.abs(sides[:, entries.row] / entries.data).max(initial=0))

    def range_of(self, name: Name, box: np.ndarray | None = None) -> tuple[float, float]:
        """The least and the most that the rows leave to a name, within a box."""
        if (column := self.columns.get(name)) is None:
            return 0.0, math.inf
        box = self.box if box is None else box
        return _tidied(box.item(0, column)), _tidied(box.item(1, column))

    # Chambers.

    @cached_property
    def chamber_roles(self) -> dict[str, frozenset]:
        return chamber_roles(self.program, self.columns, self.pressures.pushed)

    def tests_named_in(self, chamber: str) -> list[int]:
        """Those whose use of a chamber is in the rows."""
        return [test for test in range(len(self.weights)) if Name(names.USES, test, chamber) in self.columns]

    def keep_out(self, test: int, chambers: tuple[str, ...], box: np.ndarray | None = None) -> bool:
        """Whether they leave a test none of some chambers."""
        most = (self.range_of(Name(names.USES, test, chamber), box)[1] for chamber in chambers)
        return bool(chambers) and not any(most)


def _tidied(limit: float) -> float:
    """A round number, if only the slack of propagation keeps it from being one."""
    round_number = float(f"{limit:.9g}")
    return round_number if math.isclose(round_number, limit, rel_tol=1e-11) else limit
