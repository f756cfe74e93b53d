"""Characters that a reader cannot see, or cannot tell from others."""

import re
import unicodedata

# Soft hyphens, zero-width characters, marks of direction and byte-order marks.
INVISIBLE = re.compile("[\u00ad\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u2069\ufeff]")
ODD_SPACE = re.compile("[\u00a0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")


def named(character: str) -> str:
    """Such as "U+00A0 no-break space"."""
    return f"U+{ord(character):04X} {unicodedata.name(character, 'control character').lower()}"


def made_visible(text: str) -> str:
    """The text with the name of each invisible character or odd space in its place."""
    for pattern in (INVISIBLE, ODD_SPACE):
        text = pattern.sub(lambda found: f"<{named(found[0])}>", text)
    return text


def first_invisible(text: str) -> tuple[int, str] | None:
    """The line and the name of the first invisible character."""
    found = None if text.isascii() else INVISIBLE.search(text)
    if found is None:
        return None
    return text.count("\n", 0, found.start()) + 1, named(found[0])
