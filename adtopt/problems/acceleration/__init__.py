"""Whether to accelerate at all (Hong and Ye 2017)."""

from adtopt.problems.acceleration.exact import break_even_curve
from adtopt.problems.acceleration.problem import Acceleration

__all__ = ["Acceleration", "break_even_curve"]
