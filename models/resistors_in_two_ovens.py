"""A custom plan for a lab whose hot oven is small, and whose units come in trays of four."""

import pyomo.environ as pyo

import adtopt

m = pyo.ConcreteModel()
m.test = test = adtopt.example("resistor-noisy").block()
hot = [stress for stress in test.conditions if stress > 125]
m.one_hot_oven = pyo.Constraint(expr=sum(test.used[stress] for stress in hot) <= 1)
m.hot_oven_holds = pyo.Constraint(expr=sum(test.units_at[stress] for stress in hot) <= 16)
m.trays = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 50))
m.full_trays = pyo.Constraint(expr=test.total_units == 4 * m.trays)
m.goal = pyo.Objective(expr=test.loss)

result = adtopt.solve(m)
print(result)
