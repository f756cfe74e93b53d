"""The steps that lead from a first schedule to a proved one. Start at solving.py."""
