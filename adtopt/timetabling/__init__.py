"""Column generation for campaigns. It supplies bounds, plans and first schedules, and holds no Pyomo."""
