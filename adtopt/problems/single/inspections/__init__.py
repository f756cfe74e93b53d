"""The choice of an interval, inspections and units under a budget, for any loss."""
