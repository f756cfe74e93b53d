"""Does acceleration still pay when the oven stops at 85 °C?"""

import pyomo.environ as pyo

import adtopt

wiener = {
    "process": "wiener",
    "log_drift_at_use": -2.13,
    "acceleration": 2.02,
    "volatility_factor": 0.52,
    "volatility_index": 0,
}
problem = adtopt.example("connector-acceleration").replace({"degradation": wiener | {"threshold": 30}})

m = pyo.ConcreteModel()
m.connectors = problem.block()
m.oven = pyo.Constraint(expr=m.connectors.stress[2] <= 85)
m.goal = pyo.Objective(expr=m.connectors.loss)

result = adtopt.solve(m)
print(result)
print(adtopt.evaluate(problem, result.plans["connectors"]).details["verdict"])
