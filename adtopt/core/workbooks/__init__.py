"""Read xlsx workbooks as Excel shows them, and write them. openpyxl is imported only when one is used."""

from adtopt.core.workbooks.writing import NewSheet, save_workbook

__all__ = ["NewSheet", "save_workbook"]
