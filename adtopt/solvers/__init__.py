"""The common interface to solvers, and a file for each back end."""
