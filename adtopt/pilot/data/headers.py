"""What the words of a header say: a column's role, a stress, a unit of time, or that it is a summary."""

import re

from adtopt.theory.stress import convert, temperature

ROLES = ("unit", "value", "status", "time", "stress")

# Words that settle a column's role, and then words that only hint at it.
_STRONG = {
    "unit": "id specimen serial sn subject",
    "value": (
        "value reading measurement degradation relaxation increase decrease change loss drift wear "
        "response threshold"
    ),
    "status": "censored censoring censor status event failed",
    "time": "time age elapsed",
    "stress": "stress temperature temp",
}
_WEAK = {
    "unit": "unit sample device item part piece resistor connector led no number path",
    "time": (
        "t h hr hrs hour hours khours cycle cycles day days week weeks month months year years min "
        "minutes seconds"
    ),
    "stress": (
        "degc degreesc degf celsius kelvin current voltage volts load grams humidity rh level condition ma"
    ),
    "value": "y resistance lumen lumens intensity microns percent length depth capacity",
}
# These count only where no column has the role by the words above, and in this order.
_LAST_RESORT = {
    "unit": ("cell battery lamp coupon module panel board dut bar", "batch lot"),
    "time": ("date datetime timestamp duration exposure",),
}
_TIME_UNITS = {"h": "h hr hrs hour hours", "min": "min minutes", "s": "seconds", "cycles": "cycle cycles"}
_TIME_UNITS |= {f"{word}s": f"{word} {word}s" for word in ("day", "week", "month", "year")}

# A comma may be a decimal mark, or may follow an id, as in "C1,25°C".
_NUMBER = r"(?<![\d.])((?:(?<!\w)-)?(?:\d+,\d(?!\d)|(?<![A-Za-z])\d+,\d+|\d+(?:\.\d+)?))"
_TIME_HEADER = re.compile(r"(?:t\s*=?\s*)?(\d[\d.,\s]*?)\s*([a-z]*)\.?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand\s+|sub-?|overall\s+)?(totals?|averages?|avg|mean|median|st\.?\s*dev|std|standard\s+(deviation|error))"
    r"(?![a-z]).*|(sum|ave|sd|min|max|minimum|maximum|count|range|variance|σ)\.?:?",
    re.IGNORECASE,
)


def words_of(text: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return set(re.findall(r"[a-z]+", f"{text} {spaced}".lower().replace("°", "deg")))


def role_of(name: str) -> str | None:
    """By the words outside any brackets first, since those inside are usually a unit."""
    for text in (re.sub(r"[(\[].*", "", name), name):
        words = words_of(text)
        for table in (_STRONG, _WEAK):
            for role, known in table.items():
                if words & set(known.split()):
                    return role
    return None


def last_resort(role: str, names: dict[int, str]) -> list[int]:
    """Those of the columns that may have a role which no other column has."""
    for known in _LAST_RESORT.get(role, ()):
        if found := [k for k, name in names.items() if words_of(name) & set(known.split())]:
            return found
    return []


def names_units(name: str) -> bool:
    """Whether it heads a column of ids, and is not itself an id such as "LED 1"."""
    return not re.search(r"\d", name) and (role_of(name) == "unit" or bool(last_resort("unit", {0: name})))


def names_replicates(name: str) -> bool:
    words = {"replicate", "replicates", "replication", "rep", "repeat", "repetition", "trial"}
    return bool(words_of(name) & words)


def names_dates(name: str) -> bool:
    return bool(words_of(name) & {"date", "datetime", "timestamp"})


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(label.strip()))


def time_unit_in(name: str) -> str:
    """Such as "h", or "" unless the header says plainly."""
    words = words_of(name)
    found = [unit for unit, known in _TIME_UNITS.items() if words & set(known.split())]
    multiples = {"thousand", "thousands", "million", "millions", "k", "kilo", "x"}
    is_multiple = words & multiples or re.search(r"\d", name)
    return found[0] if len(found) == 1 and not is_multiple else ""


def time_in(name: str) -> tuple[str, str] | None:
    """The number and the unit of a header that is itself a time, such as "1000" or "1000 h"."""
    found = _TIME_HEADER.fullmatch(name.strip())
    if not found or (found[2] and not time_unit_in(found[2])):
        return None
    return found[1], time_unit_in(found[2])


def temperature_unit_in(name: str) -> str | None:
    """Such as that of "Temperature (K)", "TempF" or "Kelvin"."""
    words = re.findall(r"[^\W\d_]+|°\s*[^\W\d_]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return next((word for word in reversed(words) if temperature(word)), None)


def stress_in(text: str, unit: str) -> float | None:
    """The number before a unit, as in "A1 (85 degC)", "85C-2" or "30%SOC"."""
    short = re.sub(r"^(deg(rees?)?|°|%(?=.))\s*", "", unit.strip(), flags=re.IGNORECASE)
    end = "" if short == "%" else "(?![a-z])"
    pattern = rf"{_NUMBER}\s*(?:°|deg|%)?\s*{re.escape(short)}{end}"
    found = re.search(pattern, text, re.IGNORECASE) if short else None
    return float(found[1].replace(",", ".")) if found else None


def is_same_unit(typed: str, unit: str) -> bool:
    """A bare percent sign is any kind of percentage, however --unit spells that."""
    first, second = (text.replace(" ", "").lower() for text in (typed, unit))
    if first == "%" or (second == "%" and first.startswith("%")):
        return True
    return first.lstrip("%").rstrip("s") == second.lstrip("%").rstrip("s")


def first_stress_in(text: str, unit: str, highest: float | None) -> float | None:
    """The same, or the number after an @, or a temperature in another unit that is not far too high."""
    if (value := stress_in(text, unit)) is not None:
        return value
    for other in ("degC", "K", "degF") if temperature(unit) and highest is not None else ():
        if (given := stress_in(text, other)) is not None:
            value = convert(given, other, unit)
            if value is not None and highest is not None and highest - 250 < value < highest + 100:
                return round(value, 6)
    found = re.search(rf"@\s*{_NUMBER}", text)
    return float(found[1].replace(",", ".")) if found else None


def other_quantities(texts: list[str], units: list[str]) -> dict[str, list[float]]:
    """What each text gives, with a unit that is none of these, and that differs between the texts."""
    pattern = r"(?<![\w.])(\d+(?:\.\d+)?)\s*(%\s*[A-Za-z]*|[A-Za-z]+)"
    found = [{unit.strip(): float(number) for number, unit in re.findall(pattern, text)} for text in texts]
    shared = set.intersection(*map(set, found))
    values = {unit: [each[unit] for each in found] for unit in sorted(shared)}
    return {
        unit: value
        for unit, value in values.items()
        if len(set(value)) > 1
        and not temperature(unit)
        and unit.lower() != "deg"
        and all(stress_in(f"1{unit}", known) is None for known in units)
    }
