"""What stands in for the hard parts of a model: pools of nodes, and allocations with their cuts."""
