"""A critical-value test on a rack with 20 high-current sockets, and a meter that reads up to 0.35."""

import pyomo.environ as pyo

import adtopt

m = pyo.ConcreteModel()
m.leds = adtopt.example("led-critical-value").block()
m.sockets = pyo.Constraint(expr=m.leds.units[2] <= 20)
m.meter = pyo.Constraint(expr=m.leds.thresholds[2] <= 0.35)
m.goal = pyo.Objective(expr=m.leds.loss)

result = adtopt.solve(m)
print(result)
