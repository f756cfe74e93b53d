"""Two tests of a campaign may not use the same chamber, since one would contaminate the other."""

import pyomo.environ as pyo

import adtopt

m = pyo.ConcreteModel()
m.lab = adtopt.example("lab-campaign").block()
m.apart = pyo.Constraint(
    m.lab.chambers,
    rule=lambda m, chamber: m.lab.uses["Connector", chamber] + m.lab.uses["Lamp", chamber] <= 1,
)
m.goal = pyo.Objective(expr=m.lab.objective)

result = adtopt.solve(m, gap=0.01)
print(result)
adtopt.write_report(result, "tests-kept-apart.html")
