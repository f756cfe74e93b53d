"""Plan accelerated degradation tests with Pyomo models."""

from pkgutil import resolve_name
from typing import Any

__version__ = "0.1.0"

# Each public name is imported on first use, so that a command loads only what it needs. Type checkers read
# __init__.pyi instead.
_PUBLIC = {
    "adtopt.api": ("solve", "evaluate"),
    "adtopt.errors": ("InputError", "SolverError"),
    "adtopt.examples": ("example",),
    "adtopt.exporting": ("export",),
    "adtopt.pilot": ("fit",),
    "adtopt.problems.acceleration": ("Acceleration", "break_even_curve"),
    "adtopt.problems.acceptance": ("Acceptance",),
    "adtopt.campaign": ("Campaign",),
    "adtopt.problems.constant_stress": ("ConstantStress",),
    "adtopt.problems.critical_value": ("CriticalValue",),
    "adtopt.problems.custom": ("Custom",),
    "adtopt.core.plans.plan": ("Plan",),
    "adtopt.problems.kinds": ("load",),
    "adtopt.problems.result": ("Result",),
    "adtopt.core.plans.runs": ("Window",),
    "adtopt.problems.step_stress": ("StepStress", "optimal_shares", "two_level_shares"),
    "adtopt.core.report.page": ("write_report",),
    "adtopt.campaign.report.work_lists": ("write_readings",),
    "adtopt.core.report.plots": ("plot",),
    "adtopt.theory.experiments.experiment": ("Experiment",),
    "adtopt.studies": ("simulate", "sensitivity", "frontier", "sweep"),
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'adtopt' has no attribute {name!r}")
    return resolve_name(f"{_HOME[name]}:{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
