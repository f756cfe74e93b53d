"""A campaign as a workbook, and its result as one."""
