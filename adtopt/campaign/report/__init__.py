"""A campaign's result: its keys, its tables, its chart and its files of readings."""
