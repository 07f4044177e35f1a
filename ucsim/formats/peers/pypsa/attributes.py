"""PyPSA 1.4's attributes by its lists of components, with those that only its earlier versions have."""

from math import inf

from ucsim.formats.peers.attributes import LABEL, OF_AC_FLOW, RESULT, Attributes, Refused
from ucsim.formats.peers.entry import key_list

VERSION = (1, 4)

_OF_EXPANSION = "only an expansion uses it, and that is refused"
_OF_CONSTRAINTS = "only a global constraint uses it, and those are refused"
_OF_MAINTENANCE = "only maintenance uses it, and that is refused"
_COSTS_OF_CAPACITY = key_list("capital_cost overnight_cost discount_rate fom_cost")
_MAINTENANCE = key_list("maintenance_duration maintenance_pu maintenance_events")
_IN_SERVICE = key_list("active build_year lifetime")
_RESULTS = key_list("""
    p q p0 p1 q0 q1 status start_up shut_down maintenance maintenance_start p_dispatch p_store state_of_charge spill
    mu_upper mu_lower mu_p_set mu_ramp_limit_up mu_ramp_limit_down mu_state_of_charge_set mu_energy_balance
    capital_cost_piecewise_opt marginal_cost_piecewise_opt
""")
_OF_COMMITMENT = key_list("""
    start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before
""")
_RAMPS = key_list("ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down")


def _size(key: str) -> list[str]:
    return [key, f"{key}_extendable", f"{key}_opt"]


def _of_expansion(key: str) -> list[str]:
    return [f"{key}_min", f"{key}_max", f"{key}_set", *_COSTS_OF_CAPACITY]


def _branch(read: str, of_ac_flow: str, refused: dict[str, Refused]) -> Attributes:
    return Attributes(
        [*key_list(f"bus0 bus1 type x r s_max_pu num_parallel {read}"), *_size("s_nom"), *_IN_SERVICE],
        {
            LABEL: ["carrier"],
            RESULT: [*_RESULTS, *key_list("sub_network v_nom x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff phase_shift_opt")],
            OF_AC_FLOW: key_list(f"g b {of_ac_flow}"),
            _OF_EXPANSION: [*_of_expansion("s_nom"), "s_nom_mod", "terrain_factor"],
            "PyPSA ignores it": ["v_ang_min"],
        },
        {"v_ang_max": Refused("angle-limits", inf), **refused},
    )


COMPONENTS = {
    "buses": Attributes(
        ["v_nom", "carrier"],
        {
            LABEL: key_list("type x y unit location"),
            RESULT: key_list("control generator sub_network p q v_mag_pu v_ang marginal_price"),
            OF_AC_FLOW: key_list("v_mag_pu_set v_mag_pu_min v_mag_pu_max"),
        },
    ),
    "loads": Attributes(
        key_list("bus p_set sign active"), {LABEL: ["carrier", "type"], RESULT: ["p", "q"], OF_AC_FLOW: ["q_set"]}
    ),
    "generators": Attributes(
        [
            *key_list("bus carrier sign p_nom_mod p_min_pu p_max_pu p_set p_init committable"),
            *("marginal_cost", "marginal_cost_quadratic", *_OF_COMMITMENT, *_RAMPS, *_size("p_nom"), *_IN_SERVICE),
        ],
        {
            LABEL: ["type", "source"],
            RESULT: _RESULTS,
            OF_AC_FLOW: ["control", "q_set"],
            _OF_EXPANSION: _of_expansion("p_nom"),
            _OF_CONSTRAINTS: ["efficiency"],
            _OF_MAINTENANCE: _MAINTENANCE,
            "only clustering uses it": ["weight"],
        },
        {
            "e_sum_min": Refused("energy-limits", -inf),
            "e_sum_max": Refused("energy-limits", inf),
            "maintainable": Refused("maintenance"),
        },
    ),
    "storage_units": Attributes(
        [
            *key_list("""
                bus sign p_min_pu p_max_pu p_set marginal_cost max_hours state_of_charge_initial efficiency_store
                efficiency_dispatch standing_loss inflow cyclic_state_of_charge_per_period
            """),
            *(*_size("p_nom"), *_IN_SERVICE),
        ],
        {
            LABEL: ["type", "carrier", "source"],
            RESULT: _RESULTS,
            OF_AC_FLOW: ["control", "q_set"],
            _OF_EXPANSION: [*_of_expansion("p_nom"), "p_nom_mod"],
            "there is one investment period at most": ["state_of_charge_initial_per_period"],
        },
        {
            "cyclic_state_of_charge": Refused("storage-end-level"),
            **dict.fromkeys(
                ("marginal_cost_quadratic", "marginal_cost_storage", "spill_cost"), Refused("storage-costs")
            ),
            **dict.fromkeys(("p_dispatch_set", "p_store_set", "state_of_charge_set"), Refused("set-points", None)),
        },
    ),
    "lines": _branch("length", "", {}),
    "transformers": _branch(
        "tap_ratio tap_position phase_shift",
        "model tap_side",
        dict.fromkeys(("phase_shift_min", "phase_shift_max"), Refused("phase-shifters")),
    ),
    "links": Attributes(
        [*key_list("bus0 bus1 p_min_pu p_max_pu p_set"), *_size("p_nom"), *_IN_SERVICE],
        {
            LABEL: ["type", "carrier", "length"],
            RESULT: _RESULTS,
            _OF_EXPANSION: [*_of_expansion("p_nom"), "p_nom_mod", "terrain_factor"],
            _OF_MAINTENANCE: _MAINTENANCE,
            "only a commitment, a ramp or a delay uses it, and those are refused": [
                *_OF_COMMITMENT,
                *("p_init", "cyclic_delay"),
            ],
        },
        {
            "efficiency": Refused("links", 1),
            **dict.fromkeys(
                key_list("marginal_cost marginal_cost_quadratic committable maintainable delay"), Refused("links")
            ),
            **dict.fromkeys(_RAMPS, Refused("links", None)),
        },
    ),
    "line_types": Attributes(
        ["r_per_length", "x_per_length"],
        {LABEL: key_list("mounting cross_section references i_nom"), OF_AC_FLOW: ["f_nom", "c_per_length"]},
    ),
    "transformer_types": Attributes(
        key_list("s_nom vsc vscr phase_shift tap_neutral tap_step"),
        {LABEL: key_list("references tap_min tap_max"), OF_AC_FLOW: key_list("f_nom v_nom_0 v_nom_1 pfe i0 tap_side")},
    ),
}

REFUSED_LISTS = {"processes": "links", "stores": "stores", "global_constraints": "global-constraints"}
"""Each with the part that it is refused as."""
IDLE_LISTS = {"carriers": _OF_CONSTRAINTS, "sub_networks": RESULT, "shapes": LABEL, "shunt_impedances": OF_AC_FLOW}
"""Those without effect, each with the reason."""
TEXT = ("bus", "bus0", "bus1", "carrier", "type")
"""The attributes that are read and are no numbers."""
