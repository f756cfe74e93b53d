"""A campaign's tables, and the check of a schedule against them alone."""
