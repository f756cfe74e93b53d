"""Constant-stress designs, which are units at stresses, in NumPy: their rules, bounds and good ones."""
