"""A step-stress test in an oven that can spend only 30 hours above 80 °C."""

import pyomo.environ as pyo

import adtopt

problem = adtopt.example("led-step-stress").replace({"test.min_inspections": 0, "goal.criterion": "trace"})

m = pyo.ConcreteModel()
m.lamps = problem.block()
hot = [level for level in m.lamps.levels if pyo.value(m.lamps.stress[level]) > 80]
m.hot_hours = pyo.Constraint(expr=sum(m.lamps.interval * m.lamps.inspections[level] for level in hot) <= 30)
m.goal = pyo.Objective(expr=m.lamps.loss)

result = adtopt.solve(m)
print(result)
