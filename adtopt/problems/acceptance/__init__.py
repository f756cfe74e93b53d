"""Accelerated acceptance tests (Tsai, Lin and Balakrishnan 2015): an integer program."""

from adtopt.problems.acceptance.problem import Acceptance

__all__ = ["Acceptance"]
