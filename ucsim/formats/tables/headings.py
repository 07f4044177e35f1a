"""What the words of a heading say, in English and the main European languages."""

import re
import unicodedata
from typing import Literal

Source = Literal["wind", "solar", "renewables"]


def _any_of(patterns: str) -> re.Pattern[str]:
    """Words match whole, so that "Windsor" is not read as wind."""
    return re.compile(rf"\b({'|'.join(patterns.split())})\b")


_OUTPUT = "(power|gen|generation|output|mw|farms?|park|energ(y|ie|i)|kraft|strom|einspeisung|voima)?"
_SOURCES: dict[Source, re.Pattern[str]] = {
    "wind": _any_of(rf"(on|off)?wind{_OUTPUT} vind{_OUTPUT} tuuli{_OUTPUT} eolien(ne)?s? eolic[ao]s? wiatr\w*"),
    "solar": _any_of(
        rf"(solar|(rt)?pv){_OUTPUT} solaire solare (ph|f)oto[vw]olta\w+ sonne zon zonne\w+ "
        r"sol(kraft|energi|celler|el) aurinko\w*"
    ),
    "renewables": _any_of(
        rf"renewables?{_OUTPUT} vre erneuerbare\w* renouvelables? renovables? rinnovabil[ei] renovave(l|is) "
        r"hernieuwba\w+ fornybar\w*"
    ),
}
ONSHORE = _any_of("onshore onwind terrestre land")
OFFSHORE = _any_of("offshore offwind mer marina see zee")
FORECAST = re.compile(r"forecast|fcst|predict|progno[sz]|prevision|previs(ao|t[ao])|voorspel|ennuste|予測|预测")
DAY_AHEAD = re.compile(r"\b(day ?ahead|da|[jd] 1|vortag)\b")
# ND and TSD are Great Britain's national demand, and that plus pumping and exports.
LOAD = re.compile(
    r"load|demand|consum|consomm|verbrauch|verbruik|forbru[gk]|zapotrzebowanie|需要|负荷"
    r"|\b((netz|gesamt|residual)?last|carga|carico|fabbisogno|belasting|kulutus|nd|tsd)\b"
)
READING = re.compile(r"actual|^[kmg]wh?$|^value")
"""Headings that say that a column holds the table's readings, but not of what."""
SUPPLY = _any_of(
    r"coal gas oil nuclear hydro biomass lignite generation production imports? exports? pump\w* storage battery "
    r"charbon gaz fioul nucleaire hydraulique pompage \w*kohle erdgas kernenergie wasserkraft biomasse erzeugung"
)
EMBEDDED = re.compile(r"\b(embedded|btm|behind the meter)\b")
OTHER = _any_of("others? sonstige autres? otr[ao]s altr[ei] overige")

_NOT_POWER = {
    "a capacity": _any_of(r"capa[cz]it\w* capacidade? installed installiert\w* installee instalada nameplate"),
    "a share": _any_of(r"shares? percent\w* pct pu factor cf ratio penetration anteil taux"),
    "a price": _any_of(r"prices? lmp costs? \w*preise? prix precio prezzo prijs"),
    "a flow": _any_of("flows? exchanges? interchange interconnectors? transfers? ech echanges?"),
    "not MW": re.compile(
        r"\b(temp|temperature|bulb|dew|humidity|(wind)?speed|direction|holiday|flag|dst|week(day|end)?|segment"
        r"|curtail(ed|ment))\b|^(id|index|row|no|year|month|day|hour|minute|period|interval|unnamed 0)?$"
    ),
}
_PLAIN = _any_of("[kmg]wh? value output power gen generation actual measured real rt time")
_TOTAL = re.compile(r"total|\b(system|sum|gesamt\w*|summe|totaal)\b")
_QUALIFIER = _any_of(
    r"net gross peak min max residual\w* avg average adjusted imputed estimated corrected corrigee? brute?o? nett[eo] "
    r"da day ahead scheduled cleared bids? tsd entsoe transparency statistics tso scenario (19|20)\d\d"
)
_CLAUSE = re.compile(r"\b(in[ck]l\w*|ex[ck]l\w*|with|without|less|plus|mit|ohne|avec|sans|hors)\b.*")
_ZONE = _any_of(
    r"zone area region bus node \d{1,3} [nsew] [ns][ew] central (north|south)?(east|west)(ern)? (north|south)(ern)?"
)


def words(heading: str) -> str:
    """A heading as lower-case words with no accents: "WindMW_1" gives "wind mw 1"."""
    letters = "".join(mark for mark in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(mark))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", letters).casefold()))


def own_words(name: str) -> frozenset[str]:
    """The words that say which plant a column is for: "Wind 2 forecast (MW)" gives wind and 2."""
    return frozenset(word for word in words(name).split() if not FORECAST.search(word) and not _PLAIN.match(word))


def source_of(heading: str) -> Source | None:
    return next((source for source, pattern in _SOURCES.items() if pattern.search(words(heading))), None)


def why_not_power(heading: str) -> str | None:
    """What a column holds, if its heading says that it is not MW of load or output."""
    if "%" in heading:
        return "a share"
    if re.search(r"[$€£]|\b(eur|usd|gbp)\b", heading, re.IGNORECASE):
        return "a price"
    return next((what for what, pattern in _NOT_POWER.items() if pattern.search(words(heading))), None)


def is_total(heading: str) -> bool:
    return bool(_TOTAL.search(words(heading)))


def is_zone(heading: str) -> bool:
    """Whether it is named as zones are: by a number, a point of the compass, or a word such as "area"."""
    return bool(_ZONE.search(words(heading))) and not re.fullmatch(r"column \d+", heading)


def is_qualified(heading: str) -> bool:
    """Whether it names one of several ways to measure a load, such as "net" or "including pumping"."""
    return bool(_QUALIFIER.search(words(heading)) or _CLAUSE.search(words(heading)))


def place_of(heading: str) -> tuple[str, ...]:
    """The words that say where a column is for: "DE_tennet_load_actual (MW)" gives de and tennet."""
    said = (LOAD, FORECAST, _PLAIN, _TOTAL, _QUALIFIER, ONSHORE, OFFSHORE, *_SOURCES.values())
    return tuple(word for word in _CLAUSE.sub("", words(heading)).split() if not any(p.search(word) for p in said))
