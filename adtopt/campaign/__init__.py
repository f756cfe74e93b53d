"""Many tests, a few chambers and one budget: a mixed-integer linear program over the tests' blocks."""

from adtopt.campaign.problem import Campaign

__all__ = ["Campaign"]
