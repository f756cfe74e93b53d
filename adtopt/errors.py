"""The errors that a user can cure. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable

from adtopt.characters import made_visible


class InputError(ValueError):
    """A file, field or argument is wrong. The message names it and the cure."""

    def __str__(self) -> str:
        return made_visible(super().__str__())


class SolverError(InputError):
    """A solver is missing, misspelt or unfit for the model."""


class NoPlanFound(InputError):
    """The input is sound, but it has no plan, and the work that was asked for needs one."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Point a misspelt word to its nearest choice, or else list the choices."""
    known = list(choices)
    if close := difflib.get_close_matches(word, known, n=1):
        return f'did you mean "{close[0]}"?'
    return "choose from " + ", ".join(known)
