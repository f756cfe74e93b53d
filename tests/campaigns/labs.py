"""Small seeded campaigns under each rule of a real lab. All their times are multiples of GRID hours."""

import numpy as np

import adtopt
from adtopt.problems.kinds import kind_of

GRID = 6
RULES = ("shared", "calendar", "daily", "together", "room", "optional", "outage", "custom", "kinds", "all")
OBJECTIVES = ("weighted-loss", "worst-loss", "cost", "makespan")
HEAT = {"relation": "arrhenius", "unit": "degC", "use": 40, "max": 120}
PRICES = {"per_time": 1, "per_measurement": 4, "per_unit": 30}


def constant_stress(rng, **test):
    return {
        "problem": "constant-stress",
        "stress": HEAT | {"levels": [40, 80, 120]},
        "degradation": {
            "process": "gamma",
            "log_shape_at_use": rng.uniform(-7, -4),
            "acceleration": rng.uniform(3, 6),
            "scale": 0.07,
            "threshold": 0.5,
        },
        "test": {"time_step": int(rng.choice([12, 24])), "max_duration": 48, "max_units": 4} | test,
        "cost": PRICES | {"budget": 220},
        "goal": {"criterion": "quantile", "quantile": 0.1},
    }


def custom(rng, is_damp):
    stresses = [HEAT | {"levels": [80, 120] if is_damp else [40, 80, 120]}]
    stresses += [{"relation": "linear", "unit": "%RH", "use": 50, "max": 90, "levels": [50, 90]}] * is_damp
    is_destructive = not is_damp and bool(rng.integers(2))
    return {
        "problem": "custom",
        "stresses": stresses,
        "degradation": {
            "log_drift_at_use": rng.uniform(-6, -5),
            "acceleration": [rng.uniform(2, 4), 1.0][: len(stresses)],
            "error_sd": 0.1,
            "failure_level": 10,
            "known": ["start"],
        },
        "test": {
            "destructive": is_destructive,
            "min_units_per_group": 1,
            "max_units": 4,
            "max_conditions": 2 + is_damp,
        }
        | ({"readouts": [0, 24, 30]} if is_destructive else {"schedules": [[24], [0, 6, 30]]}),
        "cost": PRICES | {"per_chamber_time": 0.2, "budget": 220},
    }


def other_kind(rng):
    kind = rng.integers(4)
    if kind == 0:
        return constant_stress(rng, levels=3, middle_share=0.25, max_units=5)
    if kind == 1:
        small = {
            "test.time_step": 12,
            "test.max_duration": 48,
            "test.max_units": 3,
            "cost": PRICES | {"budget": 220},
        }
        return adtopt.example("resistor-acceptance").replace(small | {"time_unit": "h"}).to_dict()
    if kind == 2:
        fixed = {"problem": "acceleration", "test": {"units": 4, "inspections": 2, "duration": 48}}
        return {key: value for key, value in (constant_stress(rng) | fixed).items() if key != "cost"}
    return {
        "problem": "step-stress",
        "stress": HEAT | {"levels": [40, 80, 120]},
        "degradation": {"drift_at_use": 0.02, "drift_slope": 0.2, "variance": 0.01, "threshold": 0.7},
        "test": {"units": 2, "inspections": 2, "interval": 24},
        "goal": {"criterion": "mean-life"},
    }


def small_lab(seed, rule, objective="weighted-loss"):
    """Two or three tests that compete for one or two ovens."""
    rng = np.random.default_rng([seed, RULES.index(rule)])

    def has(*names):
        return rule in names or (rule == "all" and rng.random() < 0.5)

    def hours(low, high):
        return GRID * int(rng.integers(low // GRID, high // GRID + 1))

    data = {"time_unit": "h", "goal": {"objective": objective}}
    ovens = [
        {"name": "Hot", "unit": "degC", "capacity": int(rng.integers(2, 5)), "setup_time": hours(0, 12)},
        {"name": "Mild", "unit": "degC", "max": 80, "setup_time": hours(0, 6)},
    ][: 1 + (rng.random() < 0.5)]
    if rng.random() < 0.2:
        ovens = [ovens[0], ovens[0] | {"name": "Twin"}]
    if has("shared"):
        ovens[0] |= {"shared": True, "settings": [[80, 120], [40, 80, 120], [120]][rng.integers(3)]}
    if has("outage"):
        ovens[0]["out_of_service"] = [{"start": (start := hours(0, 60)), "end": start + hours(6, 30)}]
    instances, is_timed = [constant_stress(rng), constant_stress(rng)], has("calendar", "daily")
    if has("custom"):
        instances[1] = custom(rng, is_damp := bool(rng.integers(2)))
        if is_damp:
            both = {"stresses": [{"unit": "%RH"}, {"unit": "degC", "max": 120}], "setup_time": hours(0, 6)}
            sharing = {"shared": True, "settings": [[90, 80], [90, 120], [50, 120]], "capacity": 3}
            ovens[1:] = [{"name": "Damp"} | both | (sharing if rng.random() < 0.4 else {})]
    if has("kinds"):
        instances[0] = other_kind(rng)
    if rng.random() < 0.25 and instances[1]["problem"] != "custom":
        instances.append(constant_stress(rng, max_units=3, time_step=24))
    if is_timed:
        data["calendar"] = {
            "start": f"2027-03-{rng.integers(1, 8):02}T06:00",
            "working_days": ["mon", "tue", "wed", "thu", "fri", "sat"][: rng.integers(5, 7)],
            "hours": [[6, 18], [6, 12], [0, 24]][rng.integers(3)],
            "holidays": [f"2027-03-{rng.integers(2, 12):02}"] * int(rng.integers(2)),
        }
        data["calendar"] |= {"max_readings_per_day": int(rng.integers(3, 7))} if has("daily") else {}
    if has("room"):
        data["room_at_use"] = int(rng.integers(0, 4))

    tests = []
    for name, instance in zip("xyz", instances, strict=False):
        release = hours(0, 24)
        test = {"name": name, "instance": instance, "weight": rng.uniform(0.5, 2), "release": release}
        test["deadline"] = release + hours(48, 84) + 60 * is_timed + 24 * (len(instances) - 2)
        alone = adtopt.solve(problem_of(instance), gap=0.05)
        if not objective.endswith("loss"):
            test["relative_error"] = rng.uniform(1.1, 2) * alone.relative_error
        if has("together") and rng.random() < 0.8:
            test["start_together"] = True
        if has("optional") and rng.random() < 0.7:
            typical = {"cost": 170, "makespan": 30}.get(objective, test["weight"] * alone.loss * 2)
            test |= {"optional": True, "penalty": rng.uniform(0.3, 2) * typical}
        tests.append(test | ({"after": ["x"]} if name == "y" and rng.random() < 0.25 else {}))
    if rng.random() < 0.8:
        data["cost"] = {"budget": int(rng.integers(140, 200)) * len(tests)}
    return adtopt.Campaign(tests=tests, chambers=ovens, **data)


def problem_of(instance):
    return kind_of(instance)(**instance)
