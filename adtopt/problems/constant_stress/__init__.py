"""Constant-stress tests under a budget (Lim 2015): a mixed-integer nonlinear program."""
