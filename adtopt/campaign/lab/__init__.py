"""A lab's chambers and working time, what is booked in them, and where a run still fits. No Pyomo."""
