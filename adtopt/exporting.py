"""Write a model in the formats that other solvers read."""

import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.opt import WriterFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from adtopt.core.files import PathLike, atomic, check_output
from adtopt.core.tables.instance import Instance
from adtopt.embedding.campaign_block import campaign_in, written_out
from adtopt.errors import InputError, suggestion
from adtopt.problems.base import Problem
from adtopt.solvers.domains import add_domains, has_gaps
from adtopt.solvers.intake import objective_of, program_of
from adtopt.solvers.interface.expressions import Expr, functions_in, is_operation
from adtopt.solvers.interface.program import Program, active

_FORMATS = {".nl": "nl", ".gms": "gams", ".lp": "lp", ".mps": "mps"}
_LINEAR = (".lp", ".mps")
_NEGATED = (
    "* The model maximises. MPS readers disagree on how to say so, so this file minimises the negative.\n"
)


def export(
    source: Problem | BlockData, path: PathLike, *, formulation: str | None = None, epsilon: float = 0.01
) -> list[str]:
    """Write a problem's model, or a Pyomo model, and return the files written.

    Parameters
    ----------
    path
        A .nl, .gms, .lp or .mps file. An .nl file gets its names in a .row and a .col file beside it.
        An .mps file always minimises, so a maximised objective is negated.
    formulation, epsilon
        As for a problem's `block`. By default, "exact" for .nl and .gms, and "linear" for .lp and .mps.

    Examples
    --------
    >>> adtopt.export(adtopt.example("led-gamma-budget"), "led.lp")
    ['led.lp']
    """
    target = Path(path)
    if (suffix := target.suffix.lower()) not in _FORMATS:
        raise InputError(f'{path}: the format "{suffix}" is not known; {suggestion("", _FORMATS)}')
    targets = [target, *(target.with_suffix(names) for names in (".row", ".col") if suffix == ".nl")]
    lab = campaign_in(source) if isinstance(source, BlockData) else None
    instance = source if lab is None else lab.adtopt_campaign
    inputs = instance.inputs() if isinstance(instance, Instance) else []
    for file in targets:
        check_output(file, inputs)
    if not isinstance(source, Problem | BlockData):
        raise InputError(f"cannot export a {type(source).__name__}; pass adtopt.load(path), or a Pyomo model")
    formulation = formulation or ("linear" if suffix in _LINEAR else None)
    model = source.model(formulation, epsilon) if isinstance(source, Problem) else source
    with written_out(model, epsilon) as complete:
        _export(complete, targets, inputs)
    return [str(file) for file in targets]


def _export(model: BlockData, targets: list[Path], inputs: list[str]) -> None:
    path, suffix = targets[0], targets[0].suffix.lower()
    program, sense = program_of(model)
    if suffix in _LINEAR and not program.is_linear:
        raise InputError(
            f"{path}: {suffix} cannot hold a {program.description}; "
            'write .nl or .gms, or use the "linear" formulation'
        )
    negated = suffix == ".mps" and sense == -1
    model = _portable(model, program, negated, without_tanh=suffix == ".nl")
    with ExitStack() as stack:
        scratch = [stack.enter_context(atomic(file, inputs)) for file in targets]
        try:
            _write(model, suffix, scratch)
        except (PyomoException, KeyError, RuntimeError, TypeError, ValueError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"{path}: {suffix} cannot hold this model ({cause}); try another format"
            ) from None
        if negated:
            scratch[0].write_text(_NEGATED + scratch[0].read_text(encoding="utf-8"), encoding="utf-8")


def _portable(model: BlockData, program: Program, negated: bool, without_tanh: bool) -> BlockData:
    """The model, or a copy in which what some readers lack is put another way."""
    without_tanh = without_tanh and "tanh" in program.functions
    if not (negated or without_tanh or any(map(has_gaps, program.variables))):
        return model
    model = model.clone()
    if gapped := [variable for variable in program_of(model)[0].variables if has_gaps(variable)]:
        model.add_component(unique_component_name(model, "domains"), domains := pyo.Block())
        add_domains(domains, gapped)
        for variable in gapped:
            bounds, variable.domain = variable.bounds, pyo.Reals
            variable.bounds = bounds
    goal = objective_of(model)
    if negated:
        goal.set_value(-goal.expr)
        goal.sense = pyo.minimize
    for part in [goal, *active(model, pyo.Constraint)] if without_tanh else ():
        if "tanh" in functions_in([part.expr]):
            part.set_value(_by_exponentials(part.expr))
    return model


def _by_exponentials(node: Expr) -> Expr:
    """An expression with each tanh, which SCIP cannot read, in a form that cannot overflow."""
    if not is_operation(node):
        return node
    arguments = tuple(map(_by_exponentials, node.args))
    if node.is_named_expression_type():
        return arguments[0]
    if isinstance(node, UnaryFunctionExpression) and node.getname() == "tanh":
        (x,) = arguments
        rising, falling = pyo.exp(x - abs(x)), pyo.exp(-x - abs(x))
        return (rising - falling) / (rising + falling)
    unchanged = all(new is old for new, old in zip(arguments, node.args, strict=True))
    return node if unchanged else node.create_node_with_local_data(arguments)


def _write(model: BlockData, suffix: str, files: list[Path]) -> None:
    if suffix != ".nl":
        options = {"labeler": _Names()} | ({"skip_objective_sense": True} if suffix == ".mps" else {})
        writer = WriterFactory(_FORMATS[suffix])
        writer(model, str(files[0]), lambda _: True, options)
        return
    with ExitStack() as stack:
        streams = [stack.enter_context(file.open("w", encoding="utf-8", newline="")) for file in files]
        NLWriter().write(
            model, *streams, symbolic_solver_labels=True, linear_presolve=False, scale_model=False
        )


class _Names:
    """Readable names that every format takes: letters, digits and _, unique in any letter case, and short."""

    def __init__(self) -> None:
        self.used: Counter[str] = Counter()

    def __call__(self, component: ComponentData) -> str:
        name = re.sub(r"[^A-Za-z0-9]+", "_", component.getname(fully_qualified=True)).strip("_")[-50:]
        name = name if re.match(r"[A-Za-z].*_", name) else f"x_{name}"  # a bare word may be a keyword
        self.used[name.lower()] += 1
        return name if self.used[name.lower()] == 1 else f"{name}__{self.used[name.lower()]}"
