"""Read text as people save it, and write files so that nothing is lost."""

import codecs
import json
import os
import re
import tomllib
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from adtopt.errors import InputError, first_invisible, named

PathLike = str | os.PathLike[str]
MAX_SETTINGS_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a whole file, refusing one of more than `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 1_000_000} MB; use a smaller file")
    return data


def decode(data: bytes, source: PathLike, notes: list[str]) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else as Windows-1252, with a note."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source}: is not readable text; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
        notes.append(_about_encoding(Path(source).name, text, error.start))
    if "\0" in text:
        raise InputError(f"{source}: is not a text file; save it as UTF-8 text")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _about_encoding(name: str, text: str, place: int) -> str:
    """`place` is that of a character which depends on the encoding."""
    before = re.split(r"[\r\n\t,;\"']", text[max(0, place - 20) : place])[-1]
    after = re.split(r"[\r\n\t,;\"']", text[place : place + 20])[0]
    return (
        f'{name} is not UTF-8, so its encoding is assumed to be Windows-1252, which gives "{before}{after}". '
        "If that is garbled, save the file as UTF-8."
    )


def read_settings(
    path: PathLike, in_lower_case: bool = True, notes: list[str] | None = None
) -> dict[str, Any]:
    """Read a TOML or JSON file, by default with every key in lower case. `notes` gains what to doubt."""
    notes = [] if notes is None else notes
    text = decode(read_bytes(path, MAX_SETTINGS_BYTES), path, notes)
    if invisible := first_invisible(text):
        notes.append(
            f"{Path(path).name} has an invisible character in line {invisible[0]}, {invisible[1]}. A name or "
            "a unit that holds it does not match the same without it, so delete it unless it is meant."
        )
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        data = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        if not isinstance(data, dict):
            raise InputError("must hold one object of keys and values")
        return lower_keys(data) if in_lower_case else data
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        language = "JSON" if is_json else "TOML"
        fault = f"{path}: is not valid {language}: {error}{_culprit(text, str(error))}"
        raise InputError("\n  ".join([fault, *notes])) from None


def _culprit(text: str, complaint: str) -> str:
    """Name the character at which a parser stopped, if it only looks like a space, a quote or a dash."""
    if not (place := re.search(r"line (\d+),? column (\d+)", complaint)):
        return ""
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if character.isascii() and character.isprintable():
        return ""
    return f"; the character there is {named(character)}, so delete it or type a plain one"


def lower_keys(data: Any) -> Any:
    """Put every key of nested tables in lower case."""
    if isinstance(data, dict):
        return _unique((str(key).strip().lower(), lower_keys(value)) for key, value in data.items())
    return [lower_keys(item) for item in data] if isinstance(data, list) else data


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f'key "{key}" is given twice; keep one')
        table[key] = value
    return table


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output that cannot be written, or that would replace one of `inputs`."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if not target.resolve().parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it first")
    if target.exists() and any(
        source and Path(source).exists() and target.samefile(source) for source in inputs
    ):
        raise InputError(f"{path}: is an input, and would be overwritten; choose another name")


@contextmanager
def atomic(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` in one step, once the block has succeeded."""
    check_output(path, inputs)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is not a regular file; name a file")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, inputs: Iterable[PathLike | None] = ()) -> None:
    """Write UTF-8 text atomically, and never over one of `inputs`."""
    with atomic(path, inputs) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
