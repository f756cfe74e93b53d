"""Two constant-stress tests that share one budget."""

import pyomo.environ as pyo

import adtopt

m = pyo.ConcreteModel()
m.slow = adtopt.example("led-gamma-budget").replace({"cost.budget": 4000}).block()
m.fast = adtopt.example("fast-wear-gamma").replace({"cost.budget": 4000}).block()
m.budget = pyo.Constraint(expr=m.slow.cost + m.fast.cost <= 4000)
m.goal = pyo.Objective(expr=m.slow.loss + m.fast.loss)

result = adtopt.solve(m)
print(result)
