"""Branch and price, for blocks that have nodes, and for any others beside them."""
