import pyomo.environ as pyo

import adtopt
from benchmarks.campaigns import random_campaign


def dated(n, seed):
    return random_campaign(n, seed).replace({"time_unit": "h", "calendar": {"start": "2027-03-01"}})


def reference(c):
    return adtopt.solve(c, gap=0.05, time_limit=30)


def base(c):
    m = pyo.ConcreteModel()
    m.lab = c.block()
    m.goal = pyo.Objective(expr=m.lab.objective)
    return m


def bare(c, _):
    return base(c)


def apart(c, _):
    m = base(c)
    a, b = list(m.lab.tests)[:2]
    m.apart = pyo.Constraint(m.lab.chambers, rule=lambda m, k: m.lab.uses[a, k] + m.lab.uses[b, k] <= 1)
    return m


def energy(c, ref):
    m = base(c)
    days = list(m.lab.days)
    weeks = range(0, len(days), 7)
    used = [
        sum(
            max(0, min(r["end"], 24 * (w + 7)) - max(r["start"], 24 * w))
            for r in ref.schedule
            if r["chamber"]
        )
        for w in weeks
    ]
    m.cap = pyo.Constraint(
        weeks,
        rule=lambda m, w: (
            sum(m.lab.run_hours[k, d] for k in m.lab.chambers for d in days[w : w + 7]) <= 0.9 * max(used)
        ),
    )
    return m


def lag(c, _):
    m = base(c)
    t = sorted(c.tasks, key=lambda t: t.due)
    m.lag = pyo.Constraint(expr=m.lab.start[t[-1].name] >= m.lab.end[t[0].name] + 24)
    return m


def completion(c, _):
    m = base(c)
    m.goal.set_value(m.lab.objective + 2e-5 * sum(m.lab.end.values()))
    return m


def makespan(c, _):
    m = base(c)
    m.goal.set_value(m.lab.objective + 1e-5 * len(m.lab.tests) * m.lab.makespan)
    return m


def discount(c, _):
    B = c.cost.budget
    m = base(c.replace({"cost.budget": 1.2 * B}))
    m.d = pyo.Var(within=pyo.Binary)
    names = list(m.lab.tests)
    some = names[: len(names) // 2]
    m.bulk = pyo.Constraint(expr=sum(m.lab.units[t] for t in some) >= 22 * len(some) * m.d)
    m.budget = pyo.Constraint(expr=m.lab.total_cost <= B + 0.05 * B * m.d)
    return m


def beside(c, _):
    B = c.cost.budget
    m = base(c)
    m.led = adtopt.example("led-gamma-budget").block()
    m.r = adtopt.example("resistor-noisy").block()
    m.budget = pyo.Constraint(expr=m.lab.total_cost + m.led.cost + m.r.cost <= B + 1500)
    m.goal.set_value(m.lab.objective + m.led.loss + m.r.loss)
    return m


RULES = {f.__name__: f for f in (bare, apart, energy, lag, completion, makespan, discount, beside)}


def fa(c, _):
    m = apart(c, _)
    m.lab.uses["Connector", "Oven A"].fix(1)
    return m


def fb(c, _):
    m = apart(c, _)
    m.lab.uses["Connector", "Oven A"].fix(0)
    return m


RULES |= {"fa": fa, "fb": fb}
def total(c,_):
    m=base(c); m.b=pyo.Constraint(expr=m.lab.total_cost<=0.9*c.cost.budget); return m
RULES["total"]=total
