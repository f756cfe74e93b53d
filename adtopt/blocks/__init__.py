"""What the Pyomo blocks of all kinds have in common, and the linear formulation."""
