"""Solve a user's Pyomo model that holds blocks."""

from adtopt.embedding.user_model import solve_embedded

__all__ = ["solve_embedded"]
