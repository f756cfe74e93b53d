"""From pilot measurements to planning values."""

from adtopt.pilot.fitting import fit

__all__ = ["fit"]
