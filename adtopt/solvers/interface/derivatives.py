"""Exact first and second derivatives of Pyomo expressions, compiled to straight-line Python.

Pyomo's own differentiation builds a new tree for each derivative and evaluates it node by node.
This applies the chain rule once to the shared graph, and emits one assignment per nonzero.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base import VarData

from adtopt.solvers.interface.expressions import ARITHMETIC, Expr, evaluate, variables_in

# A function's first and second derivative, in its argument {a} and its value {v}.
_RULES = {
    "exp": ("{v}", "{v}"),
    "log": ("1/{a}", "-1/({a}*{a})"),
    "log10": ("1/({a}*log(10))", "-1/({a}*{a}*log(10))"),
    "sqrt": ("0.5/{v}", "-0.25/({v}*{a})"),
    "sin": ("cos({a})", "-{v}"),
    "cos": ("-sin({a})", "-{v}"),
    "tan": ("1+{v}*{v}", "2*{v}*(1+{v}*{v})"),
    "sinh": ("cosh({a})", "{v}"),
    "cosh": ("sinh({a})", "{v}"),
    "tanh": ("1-{v}*{v}", "-2*{v}*(1-{v}*{v})"),
    "asin": ("pow(1-{a}*{a},-0.5)", "{a}*pow(1-{a}*{a},-1.5)"),
    "acos": ("-pow(1-{a}*{a},-0.5)", "-{a}*pow(1-{a}*{a},-1.5)"),
    "atan": ("1/(1+{a}*{a})", "-2*{a}*pow(1+{a}*{a},-2)"),
    "asinh": ("pow(1+{a}*{a},-0.5)", "-{a}*pow(1+{a}*{a},-1.5)"),
    "acosh": ("pow({a}*{a}-1,-0.5)", "-{a}*pow({a}*{a}-1,-1.5)"),
    "atanh": ("1/(1-{a}*{a})", "2*{a}*pow(1-{a}*{a},-2)"),
    "abs": ("copysign(1.0,{a})", "0.0"),
}
FUNCTIONS = frozenset(_RULES)
# exp saturates where it would overflow, so that 1 / (1 + exp(x)) and its derivatives stay finite.
_NAMESPACE = vars(math) | {"exp": lambda x: math.exp(min(x, 300.0))}
_Terms = dict[Any, list[str]]


@dataclass
class _Term:
    """The source text of one value, and of its nonzero derivatives."""

    value: str
    first: dict[int, str] = field(default_factory=dict)
    second: dict[tuple[int, int], str] = field(default_factory=dict)


class _Tape:
    def __init__(self, index: Mapping[int, int]) -> None:
        self.index = index
        self.values: list[str] = []
        self.slopes: list[str] = []
        self._seen: dict[int, tuple[Any, _Term]] = {}  # holds the expression, so that its id stays unique

    def _emit(self, lines: list[str], text: str) -> str:
        if text.isidentifier() or text == "1.0":
            return text
        name = f"t{len(self.values) + len(self.slopes)}"
        lines.append(f"{name}={text}")
        return name

    def _sum(self, lines: list[str], terms: list[str]) -> str:
        return self._emit(lines, "+".join(terms) if len(terms) < 50 else f"sum(({','.join(terms)}))")

    def _chain(
        self, value: str, parts: list[tuple[str, _Term]], pairs: list[tuple[str, _Term, _Term]]
    ) -> _Term:
        """Apply the chain rule: `parts` hold ∂f/∂a, and `pairs` the ordered ∂²f/∂a∂b."""
        first: _Terms = {}
        second: _Terms = {}
        for factor, node in parts:
            for column, slope in node.first.items():
                first.setdefault(column, []).append(_product(factor, slope))
            for entry, bend in node.second.items():
                second.setdefault(entry, []).append(_product(factor, bend))
        for factor, left, right in pairs:
            for i, left_slope in left.first.items():
                for j, right_slope in right.first.items():
                    if i >= j:
                        second.setdefault((i, j), []).append(_product(factor, left_slope, right_slope))
        slopes = {key: self._sum(self.slopes, terms) for key, terms in first.items()}
        curvatures = {key: self._sum(self.slopes, terms) for key, terms in second.items()}
        return _Term(value, slopes, curvatures)

    def _unary(self, inner: _Term, value: str, first: str, second: str) -> _Term:
        name = self._emit(self.values, value.format(a=inner.value))
        if not inner.first:
            return _Term(name)
        slope, bend = (
            self._emit(self.slopes, rule.format(a=inner.value, v=name)) for rule in (first, second)
        )
        return self._chain(name, [(slope, inner)], [(bend, inner, inner)])

    def _times(self, left: _Term, right: _Term) -> _Term:
        value = self._emit(self.values, _product(left.value, right.value))
        pairs = [("1.0", left, right), ("1.0", right, left)]
        return self._chain(value, [(right.value, left), (left.value, right)], pairs)

    def visit(self, node: Expr) -> _Term:
        if id(node) not in self._seen:
            self._seen[id(node)] = node, self._translate(node)
        return self._seen[id(node)][1]

    def _translate(self, node: Expr) -> _Term:
        if id(node) in self.index:
            return _Term(f"x[{self.index[id(node)]}]", {self.index[id(node)]: "1.0"})
        if not getattr(node, "is_expression_type", bool)() or not node.is_potentially_variable():
            return _Term(f"({float(pyo.value(node))!r})")
        if not (node.is_named_expression_type() or isinstance(node, ARITHMETIC) or variables_in(node)):
            return _Term(f"({evaluate(node)!r})")
        args = [self.visit(arg) for arg in node.args]
        if node.is_named_expression_type():
            return args[0]
        if isinstance(node, nodes.SumExpression):
            value = self._sum(self.values, [arg.value for arg in args] or ["0.0"])
            return self._chain(value, [("1.0", arg) for arg in args], [])
        if isinstance(node, nodes.NegationExpression):
            return self._times(_Term("(-1.0)"), args[0])
        if isinstance(node, nodes.ProductExpression):
            return self._times(*args)
        if isinstance(node, nodes.DivisionExpression):
            return self._times(args[0], self._unary(args[1], "1/{a}", "-{v}*{v}", "2*{v}*{v}*{v}"))
        if isinstance(node, nodes.PowExpression):
            return self._power(args[0], args[1], node.args[1])
        return self._function(node.getname(), args[0])

    def _function(self, name: str, inner: _Term) -> _Term:
        return self._unary(inner, name + "({a})", *_RULES[name])

    def _power(self, base: _Term, exponent: _Term, source: Expr) -> _Term:
        if exponent.first:
            return self._function("exp", self._times(exponent, self._function("log", base)))
        p = float(pyo.value(source))
        if p in (0, 1):
            return base if p else _Term("1.0")
        if p == 2:
            return self._unary(base, "{a}*{a}", "2*{a}", "2.0")
        return self._unary(
            base, f"pow({{a}},{p!r})", f"{p!r}*pow({{a}},{p - 1!r})", f"{p * (p - 1)!r}*pow({{a}},{p - 2!r})"
        )


def _product(*factors: str) -> str:
    return "*".join(factor for factor in factors if factor != "1.0") or "1.0"


@lru_cache(maxsize=32)
def _compile(body: str) -> Callable[[list[float]], Any]:
    scope = dict(_NAMESPACE)
    exec(f"def run(x):\n {body}", scope)  # the text holds only numbers and the names made above
    return scope["run"]


class Functions:
    """Values, Jacobian and Hessian of several expressions, in sparse form.

    They may call only the `FUNCTIONS`. `defines` maps a row to the column that takes
    the row's value as soon as it is known.
    """

    def __init__(
        self,
        expressions: Sequence[Expr],
        variables: Sequence[VarData],
        defines: Mapping[int, int] | None = None,
    ) -> None:
        tape = _Tape({id(variable): column for column, variable in enumerate(variables)})
        rows = []
        for number, expression in enumerate(expressions):
            rows.append(tape.visit(expression))
            if defines and number in defines:
                tape.values.append(f"x[{defines[number]}]={rows[-1].value}")
        first = [(k, column, text) for k, row in enumerate(rows) for column, text in row.first.items()]
        second = [(k, *entry, text) for k, row in enumerate(rows) for entry, text in row.second.items()]
        self.size = len(rows)
        self.jacobian_rows, self.jacobian_columns = np.array([e[:2] for e in first], int).reshape(-1, 2).T
        self._owner = np.array([entry[0] for entry in second], int)
        places = np.array([e[1:3] for e in second], int).reshape(-1, 2)
        entries, self._slot = np.unique(places, axis=0, return_inverse=True)
        self.hessian_rows, self.hessian_columns = entries.T  # the lower triangle
        texts = [row.value for row in rows]
        slopes = [entry[-1] for entry in first] + [entry[-1] for entry in second]
        self._programs = [
            (_compile("\n ".join([*tape.values, f"return [{','.join(texts)}]"])), len(texts)),
            (_compile("\n ".join([*tape.values, *tape.slopes, f"return [{','.join(slopes)}]"])), len(slopes)),
        ]
        self._last: dict[int, tuple[bytes, np.ndarray]] = {}

    def _run(self, which: int, x: np.ndarray) -> np.ndarray:
        key = x.tobytes()
        if which not in self._last or self._last[which][0] != key:
            run, size = self._programs[which]
            try:
                result = np.array(run(x.tolist()), dtype=float)
            except (ArithmeticError, ValueError):
                result = np.full(size, np.nan)
            self._last[which] = key, result
        return self._last[which][1]

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._run(0, x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._run(1, x)[: len(self.jacobian_rows)]

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The Hessian of Σ weight · expression."""
        terms = self._run(1, x)[len(self.jacobian_rows) :] * weights[self._owner]
        return np.bincount(self._slot.ravel(), terms, len(self.hessian_rows))
