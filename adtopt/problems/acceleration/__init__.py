"""Whether to accelerate at all (Hong and Ye 2017): a nonlinear program, then whole units."""

from adtopt.problems.acceleration.exact import break_even_curve
from adtopt.problems.acceleration.problem import Acceleration

__all__ = ["Acceleration", "break_even_curve"]
