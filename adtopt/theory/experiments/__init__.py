"""What one unit shows: the public `Experiment`, and a file for each law of degradation paths."""
