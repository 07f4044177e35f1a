"""Which rows of a fleet table are not thermal units, from what the table says of their kind."""

import re
from collections.abc import Sequence

from ucsim.formats.tables.fleet.units import Row
from ucsim.formats.tables.headings import source_of, words

_NOT_THERMAL = re.compile(r"wind|solar|pv\b|(?<!capture and )storage|batter|csp|speicher|pumped|run of (the )?river")
# PyPSA's carriers, and Dispa-SET's technologies and fuels
_CODES = re.compile("ror|phs|wton|wtof|win|phot|sun|scsp|hror|hdam|hphs|bats|bevs|thms|p2ht|p2gs", re.IGNORECASE)
_FLAGS = ("is_renewable", "is_storage", "is_reservoir", "is_demand")
_NEARLY_FREE = 5.0  # per MWh


def is_not_thermal(name: str, kinds: Sequence[str], row: Row) -> bool:
    """Any of the row's kinds can tell. With none, a name such as "Wind farm 2" does, if the unit is nearly free."""
    if any(row.get(flag) for flag in _FLAGS):
        return True
    if any(kinds):
        return any(_NOT_THERMAL.search(words(kind)) or source_of(kind) or _CODES.fullmatch(kind) for kind in kinds)
    burns_fuel = any(row.get(key) for key in ("heat_rate_mmbtu_mwh", "hr_avg_0", "fuel_price"))
    return bool(source_of(name)) and not burns_fuel and row.get("marginal_cost", row.get("vom", 0)) <= _NEARLY_FREE
