"""The errors for a solver's own options."""

import difflib
from collections.abc import Iterable

from adtopt.errors import InputError
from adtopt.solvers.interface.request import OptionValue


def unknown(solver: str, key: str, known: Iterable[str] = ()) -> InputError:
    close = difflib.get_close_matches(key, list(known), n=1)
    cure = f'did you mean "{close[0]}"?' if close else "see its manual for the names"
    return InputError(f'solver "{solver}" has no option "{key}"; {cure}')


def refused(solver: str, key: str, value: OptionValue) -> InputError:
    return InputError(
        f'solver "{solver}" does not take {value!r} for its option "{key}"; see its manual for the values'
    )
