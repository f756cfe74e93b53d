"""The units in which a solver sees a program, and the rechecks of its answer."""
