"""Custom plans: noisy units, destructive readings, several stresses, and the lab's own reading times."""

from adtopt.problems.custom.problem import Custom

__all__ = ["Custom"]
