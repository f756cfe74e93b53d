"""What a cell's number format does to the number that a reader sees."""

import re
from dataclasses import dataclass

# Quoted text, an escaped character, padding or filling, something in brackets, or any one character.
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|.')
_DIGITS = "0#?"


class Formatted(str):
    """A number with the unit that its format shows, and that no one typed beside it."""


@dataclass(frozen=True)
class NumberFormat:
    """The number is shown `factor` times as large, and followed by the `unit`."""

    factor: float = 1
    unit: str = ""

    @classmethod
    def of(cls, code: str) -> "NumberFormat":
        """From a code such as 0.00% or 0 "°C". Its first section is taken to hold for all numbers."""
        tokens = _TOKEN.findall(re.sub("(?i)^general", "0", code))
        tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
        places = [place for place, token in enumerate(tokens) if token in _DIGITS]
        if not places or any(re.match(r"\[[<>=]", token) for token in tokens):
            return cls()
        after = tokens[places[-1] + 1 :]
        thousands = next((place for place, token in enumerate(after) if token != ","), len(after))
        literals = (
            token.strip('"').removeprefix("\\") for token in after[thousands:] if token[0] not in "_*["
        )
        unit = "%" if "%" in tokens else "".join(literals).strip(" .)")
        return cls(100 ** tokens.count("%") / 1000**thousands, unit)

    def shown(self, number: float) -> float | str:
        """With all its digits, however few are displayed."""
        if self.unit:
            return Formatted(f"{number * self.factor:.15g} {self.unit}")
        return number if self.factor == 1 else float(f"{number * self.factor:.15g}")
