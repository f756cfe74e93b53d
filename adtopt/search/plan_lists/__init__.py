"""For a model with many integers of its own: plans from prices, and a MILP that chooses among them."""
