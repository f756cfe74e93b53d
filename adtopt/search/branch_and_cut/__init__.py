"""Branch and cut, for the allocations of custom blocks."""
