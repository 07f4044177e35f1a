"""Which rows of a fleet table are not thermal units, from what the table says of their kind."""

import re
from collections.abc import Sequence

from ucsim.formats.tables.fleet.fields import HEAT_RATES
from ucsim.formats.tables.fleet.units import Row
from ucsim.formats.tables.headings import source_of, words

_NOT_THERMAL = re.compile(r"wind|solar|pv\b|(?<!capture and )storage|batter|csp|speicher|pumped|run of (the )?river")
# PyPSA's carriers, and Dispa-SET's technologies and fuels
_CODES = re.compile("ror|phs|wton|wtof|win|phot|sun|scsp|hror|hdam|hphs|bats|bevs|thms|p2ht|p2gs", re.IGNORECASE)
_MARKET = re.compile("market|tie( line)?")
_WITH_ENERGY = {
    "storage": re.compile(r"(?<!capture and )storage|batter|bess|speicher|pumped|\bh?phs\b|\bbats\b"),
    "hydro": re.compile("hydro(?!gen)|reservoir|hdam"),
}
_FLAGS = ("is_renewable", "is_storage", "is_reservoir", "is_demand")
_NEARLY_FREE = 5.0  # per MWh


def system_kind(kinds: Sequence[str], has_energy: bool) -> str | None:
    """For a row that is a "market", a "storage" or "hydro": that word. The last two need their energy."""
    said = [words(kind) for kind in kinds]
    if any(_MARKET.fullmatch(each) for each in said):
        return "market"
    found = (kind for kind, pattern in _WITH_ENERGY.items() if any(pattern.search(each) for each in said))
    return next(found, None) if has_energy else None


def is_not_thermal(name: str, kinds: Sequence[str], row: Row) -> bool:
    """Any of the row's kinds can tell. With none, a name such as "Wind farm 2" does, if the unit is nearly free."""
    if any(row.get(flag) for flag in _FLAGS):
        return True
    if any(kinds):
        return any(_NOT_THERMAL.search(words(kind)) or source_of(kind) or _CODES.fullmatch(kind) for kind in kinds)
    burns_fuel = any(row.get(key) for key in (*HEAT_RATES, "fuel_price"))
    return bool(source_of(name)) and not burns_fuel and row.get("marginal_cost", row.get("vom", 0)) <= _NEARLY_FREE
