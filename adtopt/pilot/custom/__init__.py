"""The fit of the custom model: unit effects, reading error, destructive readings and several stresses."""

from adtopt.pilot.custom.fitting import fit

__all__ = ["fit"]
