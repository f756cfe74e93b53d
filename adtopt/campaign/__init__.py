"""Many tests, a few chambers and one budget. Start at problem.py, and then at model/model.py."""
