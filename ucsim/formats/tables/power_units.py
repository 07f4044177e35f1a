"""The unit of power or energy that a heading names."""

import re
import unicodedata
from typing import NamedTuple

from ucsim.arrays import Floats

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_SPELT_OUT = {"kilo": "k", "mega": "m", "giga": "g", "tera": "t", "watts": "w", "watt": "w"}
_SPELT_OUT |= {"квт": "kw", "мвт": "mw", "гвт": "gw", "千瓦": "kw", "兆瓦": "mw"}
_MULTIPLES = {"百万": 1e6, "万": 1e4, "萬": 1e4, "千": 1e3, "thousand": 1e3, "million": 1e6, "'000": 1e3, "000s": 1e3}
_TIMES = rf"({'|'.join(_MULTIPLES)})s?(?: of)?|[x×*] ?(10+)|(?:[x×*] ?)?(?:10\^|1e)(\d)"
_UNIT = re.compile(rf"(?:(?:{_TIMES}) ?|(?<![a-z]))([kmg]w|(?<=[(\[])t?w|tw(?=h))(h?)(?![a-z])")
# What is left in a heading, once a unit that is understood has been taken out.
_NOT_UNDERSTOOD = re.compile(
    r"[(\[] ?10+ ?§|[十百億亿만천] ?§|\b(hundreds?|tens|billions?)( of)? §|§ ?[x×*] ?\d"
    r"|[(\[] ?([kmgt]?(va|var|j|toe)|(mm)?btu|hp|k?a)[)\]]"
)


class PowerUnit(NamedTuple):
    mw: float
    """How many MW, or MWh, one of it is."""
    is_energy: bool


def unit_of(heading: str) -> PowerUnit | None:
    if not (found := _UNIT.search(_plain(heading))):
        return None
    word, factor, exponent, watts, hours = found.groups()
    multiple = _MULTIPLES[word] if word else float(factor) if factor else 10.0 ** int(exponent or 0)
    return PowerUnit(multiple * _PREFIXES[watts[:-1]], bool(hours))


def has_unknown_unit(heading: str) -> bool:
    """Such as "kVA", or "(100 MW)", which may be a unit or a capacity."""
    return bool(_NOT_UNDERSTOOD.search(_UNIT.sub("§", _plain(heading))))


def is_a_multiple(heading: str) -> bool:
    found = _UNIT.search(_plain(heading))
    return bool(found and any(found.groups()[:3]))


def in_mw(values: Floats, headings: list[str]) -> tuple[Floats, list[bool]]:
    """The columns in MW or MWh, by the units in their headings, and whether each is MWh."""
    units = [unit_of(heading) or PowerUnit(1.0, False) for heading in headings]
    return values * [unit.mw for unit in units], [unit.is_energy for unit in units]


def _plain(heading: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub(r"(?<=10)(?=[²³⁴-⁹])", "^", heading)).casefold()
    return re.sub("|".join(_SPELT_OUT), lambda word: _SPELT_OUT[word[0]], re.sub(r"(?<=watt)s?[- ]?hours?", "h", text))
