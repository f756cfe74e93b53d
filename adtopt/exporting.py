"""Write a model in the formats that other solvers read."""

import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.repn.plugins.nl_writer import NLWriter

from adtopt.errors import InputError, suggestion
from adtopt.files import PathLike, atomic, check_output
from adtopt.problems.base import Problem
from adtopt.solvers.driver import program_of

_FORMATS = {".nl": "nl", ".gms": "gams", ".lp": "lp", ".mps": "mps"}


def export(
    source: Any, path: PathLike, *, formulation: str | None = None, epsilon: float = 0.01
) -> list[str]:
    """Write a problem's model, or a Pyomo model, as .nl, .gms, .lp or .mps. Returns the files written.

    By default a problem is written "exact" in the first two formats, and "linear" in the last two.
    An .nl file gets its names in a .row and a .col file beside it.
    """
    target = Path(path)
    if (suffix := target.suffix.lower()) not in _FORMATS:
        raise InputError(f'{path}: the format "{suffix}" is not known; {suggestion("", _FORMATS)}')
    linear = suffix in (".lp", ".mps")
    targets = [target, *(target.with_suffix(names) for names in (".row", ".col") if suffix == ".nl")]
    inputs = source.inputs() if isinstance(source, Problem) else []
    for file in targets:
        check_output(file, inputs)
    if not isinstance(source, Problem | BlockData):
        raise InputError(f"cannot export a {type(source).__name__}; pass adtopt.load(path), or a Pyomo model")
    model = (
        source.model(formulation or ("linear" if linear else None), epsilon)
        if isinstance(source, Problem)
        else source
    )
    program, sense = program_of(model)
    if linear and not program.is_linear:
        raise InputError(
            f"{path}: {suffix} cannot hold a {program.description}; "
            'write .nl or .gms, or use the "linear" formulation'
        )
    with ExitStack() as stack:
        scratch = [stack.enter_context(atomic(file, inputs)) for file in targets]
        if suffix == ".nl":
            streams = [stack.enter_context(file.open("w", encoding="utf-8", newline="")) for file in scratch]
            NLWriter().write(
                model, *streams, symbolic_solver_labels=True, linear_presolve=False, scale_model=False
            )
        else:
            options = {"labeler": _Names()} | (
                {"skip_objective_sense": sense == 1} if suffix == ".mps" else {}
            )
            model.write(str(scratch[0]), format=_FORMATS[suffix], io_options=options)
    return [str(file) for file in targets]


class _Names:
    """Readable names that every format takes: letters, digits and _, unique in any letter case, and short."""

    def __init__(self) -> None:
        self.used: Counter[str] = Counter()

    def __call__(self, component: Any) -> str:
        name = re.sub(r"[^A-Za-z0-9]+", "_", component.getname(fully_qualified=True)).strip("_")[-50:]
        name = name if re.match(r"[A-Za-z].*_", name) else f"x_{name}"  # a bare word may be a keyword
        self.used[name.lower()] += 1
        return name if self.used[name.lower()] == 1 else f"{name}__{self.used[name.lower()]}"
