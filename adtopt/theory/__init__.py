"""Stress scales, processes, lifetimes and information: NumPy and SciPy, and no Pyomo."""
