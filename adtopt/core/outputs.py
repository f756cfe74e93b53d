"""Write each output in the format that its file name promises, or refuse the name."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

from adtopt.core.document import Table
from adtopt.core.files import PathLike, atomic, write_text
from adtopt.core.workbooks import NewSheet, save_workbook
from adtopt.errors import InputError

Content = Literal["JSON", "a table", "a workbook", "a report", "an instance"]

_SUFFIXES: dict[Content, tuple[str, ...]] = {
    "JSON": (".json",),
    "a table": (".csv", ".tsv", ".xlsx"),
    "a workbook": (".xlsx",),
    "a report": (".html", ".htm"),
    "an instance": (".toml",),
}
# These promise a format too. A name that promises none, such as plan.out or plan.txt, takes any content.
_OTHER_FORMATS = """
    .xls .xlsm .xlsb .xltx .ods .numbers .parquet .feather .h5 .pkl .npy .npz .mat .sqlite .db .jmp .mtw
    .pdf .doc .docx .odt .rtf .ppt .pptx .md .tex .ipynb .xml .yaml .yml .jsonl .ics
    .png .jpg .jpeg .gif .svg .eps .tif .tiff .webp .zip .gz .bz2 .xz .7z .tar .lp .mps .nl .gms .py
"""
_PROMISING = {*_OTHER_FORMATS.split(), *(suffix for suffixes in _SUFFIXES.values() for suffix in suffixes)}


def check_name(path: PathLike, content: Content) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in _PROMISING and suffix not in _SUFFIXES[content]:
        endings = " or ".join(_SUFFIXES[content])
        raise InputError(f"{path}: {content} cannot be written as {suffix}; end the name in {endings}")


def write_as(content: Content, path: PathLike, text: str, inputs: Iterable[PathLike | None] = ()) -> None:
    check_name(path, content)
    write_text(path, text, inputs)


def write_table(path: PathLike, table: Table, inputs: Iterable[PathLike | None] = ()) -> None:
    """As a workbook or with tabs if the name says so, and else as CSV."""
    check_name(path, "a table")
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        return write_sheets(path, {table.title: NewSheet(table.values())}, inputs)
    text = table.to_csv("\t" if suffix == ".tsv" else ",")
    mark = "" if text.isascii() else "\ufeff"  # it tells a spreadsheet that the text is UTF-8
    return write_text(path, mark + text, inputs)


def write_sheets(
    path: PathLike, sheets: Mapping[str, NewSheet], inputs: Iterable[PathLike | None] = ()
) -> None:
    book = io.BytesIO()
    save_workbook(book, sheets)
    with atomic(path, inputs) as scratch:
        scratch.write_bytes(book.getvalue())
