"""The design problems: one folder each, with its data, its Pyomo block and its checks."""
