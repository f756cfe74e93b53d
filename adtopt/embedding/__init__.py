"""Solve a user's Pyomo model that holds blocks."""

from adtopt.embedding.solving import solve_embedded

__all__ = ["solve_embedded"]
