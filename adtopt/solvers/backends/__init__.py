"""A file for each solver, and what several of them share."""
