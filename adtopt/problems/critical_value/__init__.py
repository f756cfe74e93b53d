"""Tests with tightened critical values (Wu 2019): a nonlinear program with a global bound."""

from adtopt.problems.critical_value.problem import CriticalValue

__all__ = ["CriticalValue"]
