"""What the columns of a fleet table mean: their spellings and their units."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import NamedTuple

from ucsim.formats.tables.cells import HeaderFinder, Table, listing, nearest_or_all, squashed
from ucsim.formats.tables.numbers import looks_numeric


class Unit(NamedTuple):
    """A unit of measurement (not a generator), with the factor that converts it to the case's unit."""

    factor: float = 1.0
    is_share: bool = False
    """Whether values are also multiplied by the generator's maximum MW."""


_NO_UNIT = {"": Unit()}
_PER_HOUR = ("h", "hr", "hour")
_POWER = _NO_UNIT | {"mw": Unit(), "kw": Unit(1e-3), "gw": Unit(1e3)}
_LEVEL = _POWER | {"pct": Unit(0.01, True), "pu": Unit(1, True)}
_PRICE = _NO_UNIT | {"mwh": Unit(), "kwh": Unit(1e3)} | dict.fromkeys(("centskwh", "ctkwh", "ckwh"), Unit(10))
_HOURLY = _NO_UNIT | dict.fromkeys(_PER_HOUR, Unit())
_HOURS = (
    _HOURLY
    | {"hrs": Unit(), "hours": Unit(), "days": Unit(24)}
    | dict.fromkeys(("min", "mins", "minutes"), Unit(1 / 60))
)
_START = _NO_UNIT | {"start": Unit(), "mw": Unit(1, True), "k": Unit(1e3)}
_HEAT = _NO_UNIT | {"mbtu": Unit(), "mmbtu": Unit()}
_RAMP = _NO_UNIT | {
    size + time: Unit(factor * per_hour, is_share)
    for size, factor, is_share in (("mw", 1, False), ("kw", 1e-3, False), ("pct", 0.01, True), ("pu", 1, True))
    for time, per_hour in (*((hour, 1) for hour in _PER_HOUR), ("min", 60), ("minute", 60))
}
_OUTPUT = ("", "output", "power", "capacity", "generation", "gen", "load")
CURVE_POINTS = 10

# For each field: its units, then its accepted headings as `squashed` writes them. The field's name is accepted too.
_FIELDS: dict[str, tuple[dict[str, Unit], str]] = {
    "name": (
        _NO_UNIT,
        "unitname generatorname genname genuid unit generator gen unitid generatorid plantname plant id genid",
    ),
    "kind": (_NO_UNIT, "fuel fueltype unittype type technology carrier category"),
    "max_mw": (
        _POWER,
        "pmax pnom capacity cap nameplate nameplatecapacity installedcapacity ratedpower ecomax poweroutputmaximum "
        + " ".join(f"max{word} maximum{word}" for word in _OUTPUT),
    ),
    "min_mw": (
        _LEVEL,
        "pmin ecomin minstablelevel minstablegeneration msl poweroutputminimum "
        + " ".join(f"min{word} minimum{word}" for word in _OUTPUT),
    ),
    "marginal_cost": (_PRICE, "marginalcost variablecost varcost incrementalcost energycost linearcost cost mc srmc"),
    "no_load_cost": (_HOURLY, "noloadcost noload standbycost"),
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
    "ramp_mw_h": (_RAMP, "ramp ramprate ramplimit ramping"),
    "ramp_up_mw_h": (_RAMP, "rampup rampuprate rampuplimit ramplimitup ramprateup"),
    "ramp_down_mw_h": (_RAMP, "rampdown rampdownrate rampdownlimit ramplimitdown rampratedown"),
    "must_run": (_NO_UNIT, "mustrun"),
    "initial_mw": (_POWER, "initial initialoutput initialpower p0 poweroutputt0"),
    "initial_h": (_HOURS, "initialstatus initialstate initialon initiallyon unitont0 initialtime initialhours"),
    "mttf_h": (_HOURS, "mttf meantimetofailure"),
    "mttr_h": (_HOURS, "mttr meantimetorepair"),
    "outage_rate": (_NO_UNIT | {"pct": Unit(0.01)}, "for efor forcedoutagerate outagerate"),
    "heat_rate_mmbtu_mwh": ({"mmbtumwh": Unit(), "btukwh": Unit(1e-3)}, "heatrate"),
    "fuel_price": (_NO_UNIT | {"mmbtu": Unit()}, "fuelprice"),
    "vom": (_PRICE, "vom variableom"),
    "hr_avg_0": (_NO_UNIT, "hravg0"),
    **{f"start_heat_{tier}": (_HEAT, f"startheat{tier}") for tier in ("hot", "warm", "cold")},
    **{f"output_pct_{k}": (_NO_UNIT, f"outputpct{k}") for k in range(CURVE_POINTS)},
    **{f"hr_incr_{k}": (_NO_UNIT, f"hrincr{k}") for k in range(1, CURVE_POINTS)},
}


class Column(NamedTuple):
    position: int
    unit: Unit
    unit_name: str


class _Spelling(NamedTuple):
    rank: int
    """Where several columns could give the name or the kind, the lowest rank wins."""
    field: str
    unit_name: str


_SPELLINGS = {
    stem + unit: _Spelling(rank, field, unit)
    for field, (units, stems) in _FIELDS.items()
    for rank, stem in enumerate(stems.split(), 1)
    for unit in units
}
_SPELLINGS |= {squashed(field): _Spelling(0, field, "") for field in _FIELDS if squashed(field) not in _SPELLINGS}
_UNIT_NAMES = {name for units, _ in _FIELDS.values() for name in units}
_STEMS = {stem: field for field, (_, stems) in _FIELDS.items() for stem in stems.split()}


def header_finder(chosen: Mapping[str, str]) -> HeaderFinder:
    """The header is the row with the most known headings. A row of units just below it is merged into it."""
    named = {squashed(name) for name in chosen}

    def find(rows: list[list[str]]) -> tuple[list[str], int] | None:
        counts = [sum(squashed(cell) in _SPELLINGS or squashed(cell) in named for cell in row) for row in rows]
        if max(counts, default=0) < 2:
            return None
        above = counts.index(max(counts)) + 1
        header = rows[above - 1]
        below = rows[above] if above < len(rows) else [""]
        if sum(squashed(cell) in _UNIT_NAMES for cell in below if cell) > 1 and not any(map(looks_numeric, below)):
            return [_with_unit(name, unit) for name, unit in zip(header, below, strict=True)], above + 1
        return header, above

    return find


def _with_unit(heading: str, unit: str) -> str:
    """The heading with the unit from the row below it, unless the heading has it already or names a text column."""
    spelling = _SPELLINGS.get(squashed(heading))
    needs_no_unit = spelling is not None and (
        spelling.field in ("name", "kind") or squashed(heading).endswith(squashed(unit))
    )
    return heading if needs_no_unit else f"{heading} ({unit})"


def recognised(table: Table, chosen: Mapping[str, str], notes: list[str]) -> dict[str, Column]:
    """The columns by field. `chosen` maps headings to what they should be read as, or to `ignore`."""
    meanings = {table.column(name): meaning for name, meaning in chosen.items()}
    found: dict[str, tuple[int, Column]] = {}
    for position, heading in enumerate(table.header):
        if (spelling := _SPELLINGS.get(squashed(meanings.get(position, heading)))) is None:
            if meanings.get(position, "ignore") != "ignore":
                raise table.error(
                    f"{meanings[position]!r} is no field of a fleet{nearest_or_all(meanings[position], list(_FIELDS))}"
                )
            continue
        field = spelling.field
        rank = -1 if position in meanings else spelling.rank
        if field in found and field not in ("name", "kind"):
            both = listing([table.header[found[field][1].position], heading])
            raise table.error(f'the columns {both} both give {field}; drop one with --fleet-column "{heading}=ignore"')
        if field not in found or rank < found[field][0]:
            found[field] = rank, Column(position, _FIELDS[field][0][spelling.unit_name], spelling.unit_name)
    columns = {field: column for field, (_, column) in found.items()}
    for warmth in ("warm", "cold"):
        # RTS-GMLC's heading gives both how long after a stop the unit is that warm, and the time it takes to start.
        lag = columns.get(f"{warmth}_after_h")
        if lag and lag.position not in meanings and squashed(table.header[lag.position]).startswith("starttime"):
            columns.setdefault(f"{warmth}_start_time_h", lag)
    used = {column.position for column in columns.values()}
    ignored = [
        name for position, name in enumerate(table.header) if name and position not in used and position not in meanings
    ]
    _refuse_near_misses(table, ignored, columns)
    notes += _column_notes(table, columns, ignored)
    return columns


def _column_notes(table: Table, columns: Mapping[str, Column], ignored: list[str]) -> list[str]:
    """Tell the user how the headings were understood."""
    headings = {field: table.header[column.position] for field, column in columns.items()}
    renamed = [f"{heading!r} as {field}" for field, heading in headings.items() if squashed(heading) != squashed(field)]
    notes = []
    if renamed:
        notes.append(f"Fleet columns: read {', '.join(renamed)}.")
    if ignored:
        notes.append(f"Fleet columns ignored: {listing(ignored)}.")
    for field, column in columns.items():
        if field.startswith("ramp") and not column.unit_name:
            notes.append(f"{headings[field]!r} names no unit, so it is taken as MW an hour (see --fleet-column).")
    return notes


def _refuse_near_misses(table: Table, ignored: list[str], columns: Mapping[str, Column]) -> None:
    """Refuse an ignored heading that is close to a field that no other column gives.

    Otherwise a misspelt heading, or an unknown unit, would silently drop a cost or a constraint.
    """
    for heading in ignored:
        close = get_close_matches(squashed(heading), _SPELLINGS, n=1, cutoff=0.85)
        field = _SPELLINGS[close[0]].field if close else _STEMS.get(squashed(re.split(r"[(\[]", heading)[0]))
        if field and field not in columns and field not in ("kind", "name") and not field[-1].isdigit():
            raise table.error(
                f"the column {heading!r} is not known; did you mean {field!r}? "
                f'Settle it with --fleet-column "{heading}={field}" or "{heading}=ignore"'
            )
