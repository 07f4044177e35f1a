"""The fields of a fleet table: their spellings and their units."""

import re
from typing import NamedTuple

from ucsim.formats.tables.cells import squashed


class Unit(NamedTuple):
    """A unit of measurement (not a generator), with the factor that converts it to the case's unit."""

    factor: float = 1.0
    is_share: bool = False
    """Whether values are also multiplied by the generator's maximum MW."""


_NO_UNIT = {"": Unit()}
_PER_HOUR = ("h", "hr", "hour")
_POWER = _NO_UNIT | {"mw": Unit(), "kw": Unit(1e-3), "gw": Unit(1e3)}
_LEVEL = _POWER | {"pct": Unit(0.01, True), "pu": Unit(1, True)}
_ENERGY = {"mwh": Unit(), "kwh": Unit(1e-3), "gwh": Unit(1e3)}
_PRICE = _NO_UNIT | {"mwh": Unit(), "kwh": Unit(1e3)} | dict.fromkeys(("centskwh", "ctkwh", "ckwh"), Unit(10))
_HOURLY = _NO_UNIT | dict.fromkeys(_PER_HOUR, Unit())
_HOURS = (
    _HOURLY
    | {"hrs": Unit(), "hours": Unit(), "days": Unit(24)}
    | dict.fromkeys(("min", "mins", "minutes"), Unit(1 / 60))
)
_START = _NO_UNIT | {"start": Unit(), "mw": Unit(1, True), "k": Unit(1e3)}
_HEAT = _NO_UNIT | {"mbtu": Unit(), "mmbtu": Unit(), "mmbtumw": Unit(1, True)}
_SHARE = _NO_UNIT | {"pu": Unit(), "pct": Unit(0.01)}
MMBTU_A_MWH = 3.412141633
_MMBTU_A_GJ = MMBTU_A_MWH / 3.6
_RAMP = _NO_UNIT | {
    size + time: Unit(factor * per_hour, is_share)
    for size, factor, is_share in (("mw", 1, False), ("kw", 1e-3, False), ("pct", 0.01, True), ("pu", 1, True))
    for time, per_hour in (*((hour, 1) for hour in _PER_HOUR), ("min", 60), ("minute", 60))
}
_RAMP_OVER_MINUTES = {f"mw{minutes}min": Unit(60 / minutes) for minutes in (5, 10, 15, 20, 30)}
_OUTPUT = ("", "output", "power", "capacity", "generation", "gen", "load")
_HEAT_RATE = {"mmbtumwh": Unit(), "btukwh": Unit(1e-3), "gjmwh": Unit(_MMBTU_A_GJ)}
CURVE_POINTS = 10
BANDS = range(1, CURVE_POINTS + 1)
HEAT_RATES = ("heat_rate_mmbtu_mwh", "hr_avg_0", "heat_band_1")
"""A row that burns fuel has one of these, or an efficiency."""

# For each field: its units, then its accepted headings as `squashed` writes them. The field's name is accepted too.
_FIELDS: dict[str, tuple[dict[str, Unit], str]] = {
    "name": (
        _NO_UNIT,
        "unitname generatorname genname genuid unit generator gen unitid generatorid plantname plant resource id genid",
    ),
    "kind": (
        _NO_UNIT,
        "fuel fueltype primaryfuel carrier technology tech unittype resourcetype planttype type category energysource "
        "primemover",
    ),
    "max_mw": (
        _POWER,
        "pmax pnom capacity cap nameplate nameplatecapacity installedcapacity ratedpower ecomax poweroutputmaximum "
        "powercapacity " + " ".join(f"max{word} maximum{word}" for word in _OUTPUT),
    ),
    "max_pu": ({"pu": Unit()}, "pmax max"),
    "min_mw": (
        _LEVEL,
        "pmin ecomin minstablelevel minstablegeneration msl poweroutputminimum "
        + " ".join(f"min{word} minimum{word}" for word in _OUTPUT),
    ),
    "marginal_cost": (_PRICE, "marginalcost variablecost varcost incrementalcost energycost linearcost cost mc srmc"),
    "no_load_cost": (_HOURLY | {"mw": Unit(1, True)}, "noloadcost noload standbycost"),
    "quadratic_cost": (
        _NO_UNIT | {"mw2h": Unit(), "mw²h": Unit(), "mwh2": Unit()},
        "quadraticcost costquadratic marginalcostquadratic",
    ),
    "startup_cost": (_START, "startupcost startup startcost hotstartcost hotstartupcost nonfuelstartcost"),
    "cold_start_cost": (_START, "coldstartcost coldstartupcost"),
    "cold_after_h": (_HOURS, "coldafter starttimecold"),
    "warm_after_h": (_HOURS, "starttimewarm"),
    "notice_h": (_HOURS, "notice startnotice startupnotice starttime startuptime timetostart"),
    **{
        f"{warmth}_start_time_h": (_HOURS, f"{warmth}starttime {warmth}startuptime startuptime{warmth}")
        for warmth in ("warm", "cold")
    },
    "hot_start_time_h": (_HOURS, "hotstarttime hotstartuptime startuptimehot starttimehot"),
    "min_up_h": (
        _HOURS,
        "minup minuptime minimumup minimumuptime minrun minruntime minimumruntime minontime mut uptime timeupminimum",
    ),
    "min_down_h": (_HOURS, "mindown mindowntime minimumdown minimumdowntime minofftime mdt downtime timedownminimum"),
    "ramp_mw_h": (_RAMP, "ramp ramprate ramplimit ramping maxramp maxramprate"),
    "ramp_up_mw_h": (_RAMP, "rampup rampuprate rampuplimit ramplimitup ramprateup maxrampup maxrampuprate"),
    "ramp_down_mw_h": (
        _RAMP,
        "rampdown rampdownrate rampdownlimit ramplimitdown rampratedown maxrampdown maxrampdownrate",
    ),
    "must_run": (_NO_UNIT, "mustrun"),
    "initial_mw": (_POWER, "initial initialoutput initialpower p0 poweroutputt0"),
    "initial_h": (_HOURS, "initialstatus initialstate initialon initiallyon unitont0 initialtime initialhours"),
    "mttf_h": (_HOURS, "mttf meantimetofailure"),
    "mttr_h": (_HOURS, "mttr meantimetorepair"),
    "outage_rate": (_NO_UNIT | {"pct": Unit(0.01)}, "for efor forcedoutagerate outagerate"),
    "heat_rate_mmbtu_mwh": (_HEAT_RATE, "heatrate"),
    "efficiency": (_SHARE, "efficiency"),
    "fuel_price": (
        _NO_UNIT | {"mmbtu": Unit(), "gj": Unit(1 / _MMBTU_A_GJ), "mwh": Unit(1 / MMBTU_A_MWH)},
        "fuelprice",
    ),
    "vom": (_PRICE, "vom vomcharge variableom varom vomcost variableomcost varomcost"),
    "co2_t_mwh": ({"tmwh": Unit(), "kgmwh": Unit(1e-3), "gkwh": Unit(1e-3)}, "co2 co2emissions co2intensity co2rate"),
    "energy_mwh": (_ENERGY, "energy energycapacity storagecapacity"),
    "initial_mwh": (_ENERGY, "initialenergy initial"),
    "round_trip": (_SHARE, "roundtrip roundtripefficiency"),
    "charge_mw": (_POWER, "charge maxcharge chargemax pump pumpload"),
    "inflow_mw": ({"mw": Unit()}, "inflow"),
    "water_value": (_PRICE, "watervalue"),
    "heat_base": (
        _NO_UNIT | {"mmbtuh": Unit(), "mmbtuhr": Unit(), "gjh": Unit(_MMBTU_A_GJ)},
        "heatratebase noloadheat",
    ),
    **{f"heat_band_{k}": (_HEAT_RATE, f"heatrateincband{k} heatrateincrband{k} heatrateband{k}") for k in BANDS},
    **{f"band_mw_{k}": (_LEVEL, f"loadpointband{k} loadpoint{k}") for k in BANDS},
    "hr_avg_0": (_NO_UNIT, "hravg0"),
    **{f"start_heat_{tier}": (_HEAT, f"startheat{tier}") for tier in ("hot", "warm", "cold")},
    **{f"output_pct_{k}": (_NO_UNIT, f"outputpct{k}") for k in range(CURVE_POINTS)},
    **{f"hr_incr_{k}": (_NO_UNIT, f"hrincr{k}") for k in range(1, CURVE_POINTS)},
}
# These are read only from a tool's table, or where the user names them. In other tables their words mean other things.
_NAMED_FIELDS: dict[str, tuple[dict[str, Unit], str]] = {
    "plant_mw": (_POWER, "plant"),
    "startup_limit_mw": (_LEVEL, "startuplimit"),
    "shutdown_limit_mw": (_LEVEL, "shutdownlimit"),
    "shutdown_cost": (_START, "shutdowncost"),
    **dict.fromkeys(("hours_on", "hours_off", "count", "committable", "in_service"), (_NO_UNIT, "")),
    **dict.fromkeys(("is_renewable", "is_storage", "is_reservoir", "is_demand"), (_NO_UNIT, "")),
}
FIELDS = _FIELDS | _NAMED_FIELDS
FIELDS |= {field: (units | _RAMP_OVER_MINUTES, stems) for field, (units, stems) in FIELDS.items() if units is _RAMP}


class Spelling(NamedTuple):
    rank: int
    """Where several columns could give the name or the kind, the lowest rank comes first."""
    field: str
    unit_name: str


def _spellings(fields: dict[str, tuple[dict[str, Unit], str]]) -> dict[str, Spelling]:
    by_field_name = {
        squashed(field): Spelling(0, field, "" if "" in units else next(iter(units)))
        for field, (units, _) in fields.items()
    }
    return by_field_name | {
        stem + unit: Spelling(rank, field, unit)
        for field, (units, stems) in fields.items()
        for rank, stem in enumerate(stems.split(), 1)
        for unit in units
    }


SPELLINGS = _spellings(_FIELDS)
"""What a heading says by itself."""
MEANINGS = _spellings(FIELDS) | SPELLINGS
"""What a column can be said to be."""
OF_PLANTS = ("energy_mwh", "initial_mwh", "round_trip", "charge_mw", "inflow_mw", "water_value")
"""These fields are of storage and hydro only."""
STEMS = {
    stem: field
    for field, (_, stems) in _FIELDS.items()
    if field not in ("max_pu", "co2_t_mwh", *OF_PLANTS)
    for stem in stems.split()
}


def unit_in(heading: str, field: str) -> str:
    """The one of the field's units that a heading ends with, or "". A time or a start's cost needs it in brackets."""
    units = FIELDS[field][0]
    if brackets := re.findall(r"[(\[]([^)\]]*)", heading):
        text = brackets[-1]
    elif units in (_HOURS, _START):
        return ""
    else:
        text = heading
    pieces = re.findall(r"[^\W_]+|[%¢]", text)
    endings = (squashed(" ".join(pieces[k:])) for k in range(len(pieces)))
    return next((ending for ending in endings if ending in units), "")
