"""A campaign that weighs when each test ends beside its loss. A supplier gives a rebate on a large order."""

import pyomo.environ as pyo

import adtopt

urgency = {"LED": 3, "Fast LED": 1, "Connector": 1, "Lamp": 1, "Resistor": 2}
loss_an_hour = 1e-5  # what an hour's wait counts for, at an urgency of 1
budget, rebate, large_order = 5000, 600, 50  # the order is in units of these products:
supplied = ["LED", "Fast LED"]

m = pyo.ConcreteModel()
m.lab = adtopt.example("lab-campaign").block()
m.has_rebate = pyo.Var(within=pyo.Binary)
m.order = pyo.Constraint(expr=sum(m.lab.units[test] for test in supplied) >= large_order * m.has_rebate)
m.budget = pyo.Constraint(expr=m.lab.total_cost <= budget + rebate * m.has_rebate)
waiting = sum(urgency[test] * m.lab.end[test] for test in m.lab.tests)
m.goal = pyo.Objective(expr=m.lab.objective + loss_an_hour * waiting)

result = adtopt.solve(m, gap=0.05)
print(result)
print("With the rebate." if m.has_rebate.value else "Without the rebate.")
adtopt.write_report(result, "completion-times-and-discount.html")
