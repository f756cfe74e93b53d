"""Which of five tests to run within one budget, and how. A test that is left out keeps its prior doubt."""

import pyomo.environ as pyo

import adtopt

# For each product: an example, its acceleration, and the relative error of its life if it is not tested.
products = {
    "lamp": ("led-gamma-budget", 6.58, 0.5),
    "backlight": ("led-gamma-budget", 5.5, 0.4),
    "indicator": ("fast-wear-gamma", 6.58, 0.45),
    "headlight": ("fast-wear-gamma", 5.0, 0.2),
    "beacon": ("led-gamma-budget", 7.5, 0.6),
}
budget = 4000

m = pyo.ConcreteModel()


@m.Block(list(products))
def test(_, name):
    example, acceleration, _ = products[name]
    changes = {"degradation.acceleration": acceleration, "cost.budget": budget, "test.time_step": 4}
    return adtopt.example(example).replace(changes).block(optional=True)


prior = {name: error**2 for name, (_, _, error) in products.items()}
m.budget = pyo.Constraint(expr=sum(m.test[name].cost for name in products) <= budget)
m.lamps_together = pyo.Constraint(expr=m.test["backlight"].selected <= m.test["lamp"].selected)
m.goal = pyo.Objective(
    expr=sum(m.test[name].loss + prior[name] * (1 - m.test[name].selected) for name in products)
)

result = adtopt.solve(m)
print(result)
print("Left out:", ", ".join(name for name in products if not m.test[name].selected.value))
