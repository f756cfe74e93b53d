"""Take in a user's model that holds a campaign's block. What the search cannot take is refused by name."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo
from pyomo.core.base import BlockData, VarData
from pyomo.gdp import Disjunct

from adtopt.campaign.answers import CampaignAnswer, answered
from adtopt.campaign.block import CampaignBlockData, is_campaign, names_of
from adtopt.campaign.rules.names import NameColumns
from adtopt.campaign.rules.rulebook import CHANGED_BOUNDS, Rules
from adtopt.campaign.whole_model import model_under
from adtopt.errors import InputError
from adtopt.search.driver import Solved, load_solution
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.intake import program_of
from adtopt.solvers.interface.expressions import put, variables_in
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Request

_OWN_VARIABLE = "give what is not linear a variable of your own, which a linear row ties to the campaign"


def campaign_in(model: BlockData) -> CampaignBlockData | None:
    found = list(_campaigns(model))
    if len(found) > 1:
        names = " and ".join(f'"{block.name}"' for block in found[:2])
        raise InputError(f"the model holds two campaigns, {names}; put their tests and chambers into one")
    return found[0] if found else None


def _campaigns(block: BlockData, disjunct: BlockData | None = None) -> Iterator[CampaignBlockData]:
    if is_campaign(block):
        if disjunct is not None:
            raise InputError(
                f'the campaign "{block.name}" lies in the Disjunct "{disjunct.name}"; move it out, make its '
                "tests optional, and switch them by their `selected`"
            )
        yield block
    for child in block.component_data_objects((pyo.Block, Disjunct), descend_into=False):
        if child.ctype is Disjunct or child.active:
            yield from _campaigns(child, child if child.ctype is Disjunct else disjunct)


@contextmanager
def opened(lab: CampaignBlockData) -> Iterator[None]:
    """While it is open, a name that was fixed or given other bounds is free, and rows say that instead."""
    pairs = zip(names_of(lab), lab.adtopt_ranges, strict=True)
    changed = [(v, as_built) for (_, v), as_built in pairs if v.fixed or (v.domain, *v.bounds) != as_built]
    before = [(variable.fixed, variable.value, variable._lb, variable._ub) for variable, _ in changed]
    was_active = lab.needs_adtopt.active
    try:
        lab.needs_adtopt.deactivate()
        lab.add_component(CHANGED_BOUNDS, rows := pyo.Constraint(pyo.Any))
        for variable, (domain, lower, upper) in changed:
            if variable.domain is not domain:
                raise InputError(f'"{variable.name}" has been given another domain; write that as rows')
            _add_rows(rows, variable, lower, upper)
            variable.unfix()
            variable.bounds = lower, upper
        yield
    finally:
        lab.del_component(CHANGED_BOUNDS)
        if was_active:
            lab.needs_adtopt.activate()
        for (variable, _), (is_fixed, value, *bounds) in zip(changed, before, strict=True):
            variable.bounds = bounds
            if is_fixed:
                variable.fix(value, skip_validation=True)


def _add_rows(rows: pyo.Constraint, variable: VarData, lower: float | None, upper: float | None) -> None:
    """For the bounds that are not these."""
    if variable.fixed and variable.value is None:
        raise InputError(f'variable "{variable.name}" is fixed, but has no value; give it one')
    if variable.fixed:
        rows[f"{variable.name} = {variable.value:g}"] = variable == variable.value
    if variable.lb not in (lower, None):
        rows[f"{variable.name} ≥ {variable.lb:g}"] = variable >= variable.lb
    if variable.ub not in (upper, None):
        rows[f"{variable.name} ≤ {variable.ub:g}"] = variable <= variable.ub


def rules_of(
    lab: CampaignBlockData, program: Program, structure: Structure, is_for_search: bool = True
) -> Rules:
    """`program` is the model, taken in while its campaign is open."""
    columns = NameColumns({name: program.index[id(v)] for name, v in names_of(lab) if id(v) in program.index})
    names = {id(program.variables[column]) for column in columns.values()}
    if program.nonlinear_cost is not None:
        raise InputError(f"the objective is not linear, which it must be beside a campaign; {_OWN_VARIABLE}")
    curved = [(row, variables_in(row.body)) for row in program.nonlinear]
    for row, variables in [*curved, *((sos, sos.get_variables()) for sos in program.sos)]:
        for variable in (variable for variable in variables if id(variable) in names):
            raise InputError(
                f'constraint "{row.name}" is not linear, and has "{variable.name}"; {_OWN_VARIABLE}'
            )
    return Rules(program, columns, structure, lab.adtopt_campaign, lab.adtopt_horizon, is_for_search)


class CampaignSearch:
    """Solves programs that hold the names of a campaign, and keeps the campaign's answer to each."""

    def __init__(self, lab: CampaignBlockData) -> None:
        self.lab = lab
        self.answers: list[CampaignAnswer] = []

    def __call__(self, program: Program, request: Request, structure: Structure) -> Solved:
        rules = rules_of(self.lab, program, structure)
        with program.restoring_values():
            answer = answered(self.lab.adtopt_campaign, request, rules)
        if answer.outcome.values is not None:
            load_solution(program, answer.outcome.values)
            if not self.answers:
                self._load_names(answer)
        self.answers.append(answer)
        return Solved(answer.outcome, program, answer.backend)

    def _load_names(self, answer: CampaignAnswer) -> None:
        """Those that the model does not use get their values too."""
        assert answer.schedule is not None
        names, variables = zip(*names_of(self.lab), strict=True)
        columns = NameColumns({name: column for column, name in enumerate(names)})
        for variable, value in zip(variables, columns.at(answer.schedule, len(names)).tolist(), strict=True):
            put(variable, value)


@contextmanager
def written_out(model: BlockData, epsilon: float) -> Iterator[BlockData]:
    """The model or, if it holds a campaign's block, a copy in which that is a complete MILP."""
    if campaign_in(model) is None:
        yield model
        return
    lab = campaign_in(model := model.clone())
    assert lab is not None
    with opened(lab):
        lab.milp = model_under(rules_of(lab, program_of(model)[0], Structure(), is_for_search=False), epsilon)
        yield model
