"""Read xlsx workbooks as Excel shows them, and write them. openpyxl is imported only when one is used."""

from adtopt.core.workbooks.writing import Sheet, save_workbook

__all__ = ["Sheet", "save_workbook"]
