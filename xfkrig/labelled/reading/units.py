"""Units as text: their usual spellings, and those that a table's header holds."""

import re
from collections import Counter
from collections.abc import Hashable

import xarray as xr

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "US_survey_foot": 1200 / 3937}
_LENGTHS = {
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("kilometer", "kilometers", "kilometre", "kilometres"), "km"),
    **dict.fromkeys(("foot", "feet"), "ft"),
}
# Each pattern is one unit, whatever its letter case.
_SYNONYMS = {
    r"kelvins?|deg(rees?)?[_ ]?k": "K",
    r"((°|º|deg(rees?)?)[_ ]?)?celsius|(°|º|deg(rees?)?)[_ ]?c|℃": "degC",
    r"((°|º|deg(rees?)?)[_ ]?)?fahrenheit|(°|º|deg(rees?)?)[_ ]?f": "degF",
    r"millimet(er|re)s?": "mm",
    r"centimet(er|re)s?": "cm",
    r"in(ch(es)?)?": "inch",
    r"hectopascals?|mb(ar)?|millibars?": "hPa",
    r"decibars?|dbar": "dbar",
    r"%|percent": "percent",
    r"psu|pss-78": "1e-3",
    r"°|deg(rees?)?|decimal degrees": "degrees",
    r"(°|deg(rees?)?)[_ ]?e(ast)?": "degrees_east",
    r"(°|deg(rees?)?)[_ ]?n(orth)?": "degrees_north",
    r"(°|deg(rees?)?)[_ ]?w(est)?": "degrees_west",
    r"(°|deg(rees?)?)[_ ]?s(outh)?": "degrees_south",
    r"(m|met(er|re)s?) ?(a\.?[sm]\.?s?\.?l\.?|msl|above (mean )?sea level)": "m",
    r"sec(onds?)?": "s",
    r"h(rs?|ours?)": "h",
    r"days?": "day",
    r"grams?": "g",
    r"kilograms?": "kg",
    r"micrograms?|ug": "µg",
    r"watts?": "W",
    r"pascals?": "Pa",
}
_SYMBOL = (
    r"([kcmdhuµnM]?(m|g|s|l|L|Pa|W|J|mol|bar|S)|K|degC|h|hr|min|d|day|yr|year|ft|inch|pp[mbt]v?|knots?|kt|percent)"
)
_FACTOR = rf"{_SYMBOL}(\^?-?\d)?"
_UNIT = re.compile(rf"((\d*\.)?\d+(e-?\d+)? )?{_FACTOR}(\s*[/.* ]\s*{_FACTOR})*|1|1e-\d+")
_PLAIN_SIGNS = str.maketrans("⁻¹²³μ·", "-123µ.")
_BRACKET = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


def units_of(variable: xr.Variable | xr.DataArray) -> str:
    units = str(variable.attrs.get("units", "")).strip()
    return _LENGTHS.get(units.lower(), units)


def differ(first: str, second: str) -> bool:
    """Whether two units are both known, and more than two spellings of one."""
    return bool(first and second) and _factors(first) != _factors(second)


def squared_units(units: str) -> str:
    """The square of a unit, as UDUNITS reads it."""
    if units in ("", "1"):
        return units
    return f"{units}^2" if units.replace("_", "").isalpha() else f"({units})^2"


def split_header(name: Hashable) -> tuple[str, str]:
    """A header such as "Rain (mm)" as its name and its last bracket's text."""
    found = _BRACKET.search(text := str(name))
    return (text[: found.start()], found[1].strip()) if found and found.start() else (text, "")


def as_units(text: str) -> str:
    """The unit that a header's text names, as UDUNITS reads it. It is empty for other text, such as "corrected"."""
    usual = _usual(text.strip()).translate(_PLAIN_SIGNS)
    return usual if usual in _SYNONYMS.values() or _UNIT.fullmatch(usual) else ""


def header_units(name: Hashable) -> str:
    return as_units(split_header(name)[1])


def metres_in(units: str) -> float | None:
    """The metres in a unit of length, such as "km" or "100 km"; None for any other unit."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?)?[ _]?(.*)", units.strip())
    assert found
    length = METRES.get(found[2]) or METRES.get(_usual(found[2].lower()))
    return length and length * float(found[1] or 1)


def _factors(units: str) -> Counter[str]:
    """The power of each symbol, so that "m/s" equals "m s-1"."""
    powers = Counter[str]()
    text = re.sub(r"\s*(\*\*|\^)\s*", "", _usual(units).translate(_PLAIN_SIGNS))
    for divides, symbol, power in re.findall(r"(/?)\s*(\d[\d.]*(?:e-?\d+)?|[^\s/*.\d+-]+)([+-]?\d+)?", text):
        powers["day" if symbol == "d" else _usual(symbol)] += int(power or 1) * (-1 if divides else 1)
    return powers


def _usual(units: str) -> str:
    found = (usual for pattern, usual in _SYNONYMS.items() if re.fullmatch(pattern, units, re.IGNORECASE))
    return next(found, _LENGTHS.get(units.lower(), units))
