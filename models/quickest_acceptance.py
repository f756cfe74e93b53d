"""The shortest acceptance test, within the budget, whose acceptance time is known to 7 %."""

import pyomo.environ as pyo

import adtopt

m = pyo.ConcreteModel()
m.resistors = adtopt.example("resistor-acceptance").block()
m.precise = pyo.Constraint(expr=m.resistors.loss <= 0.07**2)
m.goal = pyo.Objective(expr=m.resistors.duration)

result = adtopt.solve(m)
print(result)
