"""Three tests take turns in one chamber. The model chooses their plans and their order together.

With the linear formulation, the whole model is a MILP.
"""

from itertools import combinations

import pyomo.environ as pyo

import adtopt

examples = {"led": "led-gamma-budget", "fast": "fast-wear-gamma", "resistor": "resistor-acceptance"}
deadline = {"led": 300, "fast": 400, "resistor": 100}
setup, horizon = 8, 400

m = pyo.ConcreteModel()
m.test = pyo.Block(list(examples))
for name, example in examples.items():
    problem = adtopt.example(example).replace({"test.time_step": 4})
    plans = problem.efficient_plans(
        0.005, efficient_in=("cost", "duration"), caps={"duration": deadline[name]}
    )
    m.test[name].plan = problem.block("linear", plans=plans)
plan = {name: m.test[name].plan for name in examples}

m.start = pyo.Var(list(examples), bounds=(0, horizon))
m.first = pyo.Var(list(combinations(examples, 2)), within=pyo.Binary)
end = {name: m.start[name] + plan[name].duration for name in examples}

m.on_time = pyo.Constraint(list(examples), rule=lambda m, name: end[name] <= deadline[name])
m.in_turn = pyo.ConstraintList()
for (a, b), a_first in m.first.items():
    m.in_turn.add(end[a] + setup <= m.start[b] + (horizon + setup) * (1 - a_first))
    m.in_turn.add(end[b] + setup <= m.start[a] + (horizon + setup) * a_first)
m.budget = pyo.Constraint(expr=sum(block.cost for block in plan.values()) <= 4000)
m.goal = pyo.Objective(expr=sum(block.loss for block in plan.values()))

result = adtopt.solve(m, gap=0.02)
print(result)
for name in sorted(examples, key=lambda name: m.start[name].value):
    print(f"{name}: from {m.start[name].value:.0f} to {pyo.value(end[name]):.0f}")
