"""Custom plans: noisy units, destructive readings, several stresses, and the lab's own reading times."""
