"""The campaign as a mixed-integer linear program in Pyomo."""
