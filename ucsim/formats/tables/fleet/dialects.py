"""The generator tables of modelling tools, whose headings do not say their units."""

from typing import NamedTuple

import numpy as np

from ucsim.formats.tables.cells import squashed
from ucsim.formats.tables.history.candidates import Candidates

_LARGEST_SHARE = 10  # a ramp may be several times the capacity; past this it is in MW, whatever its heading


class _Dialect(NamedTuple):
    tool: str
    signs: tuple[str, ...]
    """Any of these headings marks the tool's table."""
    meanings: dict[str, str]
    """By heading, as --fleet-column would give them."""


def _ignoring(headings: str) -> dict[str, str]:
    return dict.fromkeys(headings.split(), "ignore")


_DIALECTS = (
    _Dialect(
        "PyPSA",
        ("p_nom",),
        {
            "ramp_limit_up": "ramp_up_pu_h",
            "ramp_limit_down": "ramp_down_pu_h",
            "ramp_limit_start_up": "startup_limit_pu",
            "ramp_limit_shut_down": "shutdown_limit_pu",
            "up_time_before": "hours_on",
            "down_time_before": "hours_off",
            "committable": "committable",
            "active": "in_service",
            "shut_down_cost": "shutdown_cost",
        }
        | _ignoring("p_nom_min p_nom_max p_nom_opt p_set efficiency capital_cost"),
    ),
    _Dialect(
        "GenX",
        ("Cap_Size", "Existing_Cap_MW"),
        {
            "Resource": "name",
            "Cap_Size": "max_mw",
            "Existing_Cap_MW": "plant_mw",
            "Min_Power": "min_pu",
            "Ramp_Up_Percentage": "ramp_up_pu_h",
            "Ramp_Dn_Percentage": "ramp_down_pu_h",
            "Start_Fuel_MMBTU_per_MW": "start_heat_hot_mmbtu_mw",
            "VRE": "is_renewable",
            "STOR": "is_storage",
            "HYDRO": "is_reservoir",
            "FLEX": "is_demand",
        }
        | _ignoring("Max_Cap_MW Min_Cap_MW Max_Cap_MWh Min_Cap_MWh Existing_Cap_MWh Reg_Max Rsv_Max Reg_Cost Rsv_Cost"),
    ),
    _Dialect(
        "Dispa-SET",
        ("PartLoadMin", "Nunits"),
        {
            "Nunits": "count",
            "PartLoadMin": "min_pu",
            "RampUpRate": "ramp_up_pu_min",
            "RampDownRate": "ramp_down_pu_min",
            "StartUpCost_pu": "startup_cost_mw",
            "NoLoadCost_pu": "no_load_cost_mw",
        }
        | _ignoring("MinEfficiency RampingCost StartUpTime"),
    ),
)
_KNOWN = {squashed(heading) for dialect in _DIALECTS for heading, to in dialect.meanings.items() if to != "ignore"}


def is_known_to_a_tool(heading: str) -> bool:
    return squashed(heading) in _KNOWN


def dialect_of(sample: Candidates, notes: list[str]) -> dict[int, str]:
    """The meanings of the columns, by position, if the table is one of these tools'."""
    positions = {squashed(heading): k for k, heading in enumerate(sample.table.header)}
    for tool, signs, meanings in _DIALECTS:
        if any(squashed(sign) in positions for sign in signs):
            found = {positions[key]: to for heading, to in meanings.items() if (key := squashed(heading)) in positions}
            found = {k: to for k, to in found.items() if "_pu" not in to or not _is_in_mw(sample, k)}
            if set(found.values()) - {"ignore"}:
                notes.append(f"The fleet's headings are {tool}'s, so they are read by its conventions.")
            return found
    return {}


def _is_in_mw(sample: Candidates, position: int) -> bool:
    return bool(np.nan_to_num(sample.values([position])).max() > _LARGEST_SHARE)
