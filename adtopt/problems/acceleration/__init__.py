"""Whether to accelerate at all (Hong and Ye 2017): a nonlinear program, then whole units."""

from adtopt.problems.acceleration.problem import Acceleration, break_even_curve

__all__ = ["Acceleration", "break_even_curve"]
