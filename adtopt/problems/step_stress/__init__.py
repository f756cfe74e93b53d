"""Step-stress tests of a Wiener process (Hu, Lee and Tang 2015): a mixed-integer program."""

from adtopt.problems.step_stress.closed_form import optimal_shares, two_level_shares
from adtopt.problems.step_stress.problem import StepStress

__all__ = ["StepStress", "optimal_shares", "two_level_shares"]
