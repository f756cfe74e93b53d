"""The values of expressions, and the rows that they become."""

import math

import pyomo.environ as pyo
import pytest

from adtopt.solvers.interface.expressions import dot, evaluate
from adtopt.solvers.interface.program import flatten


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize={0: 0.5, 1: 2, 2: 3})
    model.p = pyo.Param(initialize=1.5, mutable=True)
    model.named = pyo.Expression(expr=model.x[0] / model.x[1])
    return model


def test_an_expression_deeper_than_pythons_stack_has_a_value(m):
    deep = m.x[0]
    for _ in range(3000):
        deep = 1 / (1 + deep)
    assert evaluate(deep) == pytest.approx((5**0.5 - 1) / 2)


def test_an_expression_with_no_value_is_nan(m):
    m.unset = pyo.Var()
    for expression in (m.unset, m.unset * m.x[0], 1 / (m.x[1] - 2), (-m.x[1]) ** 0.5, pyo.log(-m.x[0])):
        assert math.isnan(evaluate(expression))


def test_a_row_counts_repeated_and_fixed_variables(m):
    m.x[2].fix()
    m.repeated = pyo.Constraint(expr=dot([2.0, 3.0, 4.0], [m.x[0], m.x[1], m.x[0]]) <= 1)
    m.with_fixed = pyo.Constraint(expr=dot([2.0, 3.0], [m.x[0], m.x[2]]) <= 1)
    m.plain = pyo.Constraint(expr=dot([2.0, 3.0], [m.x[1], m.x[0]]) <= 1)
    program = flatten([m.repeated, m.with_fixed, m.plain], m.x[0])
    assert program.matrix.toarray().tolist() == [[6, 3], [2, 0], [3, 2]]
    assert program.row_upper.tolist() == [1, -8, 1]
