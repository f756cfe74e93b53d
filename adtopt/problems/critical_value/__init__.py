"""Tests with tightened critical values (Wu 2019): a nonlinear program, then whole units."""

from adtopt.problems.critical_value.problem import CriticalValue

__all__ = ["CriticalValue"]
