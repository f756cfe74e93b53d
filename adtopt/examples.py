"""The instances that ship with the package."""

from pathlib import Path

from adtopt.errors import InputError, suggestion
from adtopt.problems.base import Problem
from adtopt.problems.kinds import load


def bundled() -> dict[str, Path]:
    """Each bundled file by its name. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parent
    folder = package / "instances" if (package / "instances").is_dir() else package.parent / "instances"
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in (".toml", ".csv")}


def path_of(name: str) -> Path:
    files, stem = bundled(), name.strip().lower().removesuffix(".toml").removesuffix(".csv")
    if stem not in files:
        raise InputError(f'there is no example "{name}"; {suggestion(stem, files)}')
    return files[stem]


def example(name: str) -> Problem:
    """Load the bundled instance of that `name`. The command `adtopt example` lists them.

    Examples
    --------
    >>> adtopt.example("led-gamma-budget").cost.budget
    2000.0
    """
    return load(path_of(name))
