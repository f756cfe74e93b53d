"""Constant-stress tests under a budget (Lim 2015): a mixed-integer nonlinear program."""

from adtopt.problems.constant_stress.problem import ConstantStress

__all__ = ["ConstantStress"]
