"""Checks on a plan, and tables over many instances."""

from adtopt.studies.frontiers import frontier
from adtopt.studies.sensitivities import sensitivity
from adtopt.studies.simulation import simulate
from adtopt.studies.sweeps import sweep

__all__ = ["frontier", "sensitivity", "simulate", "sweep"]
