"""The attributes that Egret 0.6's unit commitment, its parsers and its results have, by the kind of element."""

from ucsim.formats.peers.attributes import LABEL, OF_AC_FLOW, RESULT, Attributes, Refused
from ucsim.formats.peers.entry import key_list

_OF_SERVICES = "only an ancillary service uses it, and those are refused"
_UNUSED = "Egret's unit commitment does not use it"
_HINT = "it is a hint to the solver"
_LABELS = key_list("name description id area zone")
_SERVICES = key_list("""
    regulation_up regulation_down spinning_reserve non_spinning_reserve supplemental_reserve flexible_ramp_up
    flexible_ramp_down
""")
_NEEDS = {f"{service}_requirement": Refused("ancillary-services") for service in _SERVICES}
_SERVICE_RESULTS = [f"{service}_{result}" for service in _SERVICES for result in ("shortfall", "price")]

SYSTEM = Attributes(
    key_list(
        "time_keys time_period_length_minutes baseMVA reserve_requirement reserve_shortfall_cost load_mismatch_cost"
    ),
    {
        LABEL: _LABELS,
        RESULT: [
            *key_list("total_cost reserve_shortfall reserve_price p_price p_balance_violation"),
            *_SERVICE_RESULTS,
        ],
        OF_AC_FLOW: ["q_load_mismatch_cost"],
        "it only shifts the angles": key_list("reference_bus reference_bus_angle"),
        "by default only a limit's own violation_penalty softens it": key_list(
            "transmission_flow_violation_cost interface_flow_violation_cost"
        ),
        "limits after a contingency are hard here, with a warning": ["contingency_flow_violation_cost"],
        _OF_SERVICES: key_list("""
            reserve_ramping_constraints regulation_penalty_price spinning_reserve_penalty_price
            non_spinning_reserve_penalty_price supplemental_reserve_penalty_price flexible_ramp_penalty_price
        """),
    },
    _NEEDS,
)
_REGION = Attributes(["in_service"], {LABEL: _LABELS, RESULT: _SERVICE_RESULTS}, _NEEDS)
_FLOWS = key_list("pf pt qf qt pf_violation")

ELEMENTS = {
    "bus": Attributes(
        ["in_service"],
        {
            LABEL: _LABELS,
            RESULT: key_list("lmp pl ql p_balance_violation q_balance_violation va vm"),
            OF_AC_FLOW: key_list("base_kv v_min v_max matpower_bustype"),
        },
    ),
    "load": Attributes(
        key_list("in_service bus p_load p_price"),
        {LABEL: _LABELS, RESULT: key_list("p_load_shed payment_revenue"), OF_AC_FLOW: ["q_load"]},
    ),
    "generator": Attributes(
        key_list("""
            in_service bus generator_type p_min p_max ramp_up_60min ramp_down_60min min_up_time min_down_time
            initial_status initial_p_output initial_p_min initial_shutdown_capacity future_status fixed_commitment
            startup_capacity shutdown_capacity startup_curve shutdown_curve p_cost p_fuel fuel_cost
            non_fuel_no_load_cost startup_cost startup_fuel non_fuel_startup_cost shutdown_cost
        """),
        {
            LABEL: [*_LABELS, "fuel", "unit_type"],
            RESULT: [
                *key_list("pg qg rg commitment commitment_cost production_cost headroom regulation_provider"),
                *key_list("fuel_consumed aux_fuel_consumed aux_fuel_status reserve_supplied"),
                *(f"{service}_supplied" for service in _SERVICES),
            ],
            OF_AC_FLOW: key_list("""
                mbase vg q_min q_max q_cost ramp_q initial_q_output power_factor pc1 pc2 qc1_min qc1_max qc2_min qc2_max
            """),
            _OF_SERVICES: key_list("""
                agc_capable ramp_agc p_min_agc p_max_agc agc_fixed_cost agc_marginal_cost fixed_regulation fast_start
                supplemental_start supplemental_cost supplemental_non_spinning_capacity supplemental_spinning_capacity
                non_spinning_capacity non_spinning_cost spinning_capacity spinning_cost
            """),
            "only a second fuel uses it, and that is refused": key_list(
                "aux_fuel_blending aux_fuel_cost aux_fuel_online_switching aux_fuel_supply_initial"
            ),
            _UNUSED: key_list("must_run failure_rate quickstart_capable ramp_10 ramp_30"),
        },
        {
            "fuel_supply": Refused("fuel-limits", None),
            "aux_fuel_supply": Refused("fuel-limits", None),
            "aux_fuel_capable": Refused("fuel-limits"),
        },
    ),
    "storage": Attributes(
        key_list("""
            in_service bus energy_capacity initial_state_of_charge minimum_state_of_charge end_state_of_charge
            max_charge_rate max_discharge_rate charge_efficiency discharge_efficiency discharge_efficienty
            retention_rate_60min charge_cost discharge_cost ramp_up_input_60min ramp_down_input_60min
            ramp_up_output_60min ramp_down_output_60min
        """),
        {
            LABEL: [*_LABELS, "fuel"],
            RESULT: key_list("state_of_charge p_charge p_discharge operational_cost"),
            "only a storage's ramps use it, and those are refused": ["initial_charge_rate", "initial_discharge_rate"],
        },
        dict.fromkeys(("min_charge_rate", "min_discharge_rate"), Refused("storage-rates")),
    ),
    "branch": Attributes(
        key_list("""
            in_service from_bus to_bus branch_type reactance transformer_tap_ratio transformer_phase_shift
            rating_long_term rating_emergency violation_penalty planned_outage
        """),
        {
            LABEL: _LABELS,
            RESULT: _FLOWS,
            OF_AC_FLOW: key_list("resistance charging_susceptance"),
            _HINT: ["lazy"],
            _UNUSED: key_list("rating_short_term angle_diff_min angle_diff_max"),
        },
    ),
    "dc_branch": Attributes(
        key_list("in_service from_bus to_bus rating_long_term planned_outage"),
        {LABEL: _LABELS, RESULT: _FLOWS, _UNUSED: key_list("rating_short_term rating_emergency")},
    ),
    "interface": Attributes(
        key_list("in_service lines line_orientation minimum_limit maximum_limit violation_penalty"),
        {LABEL: _LABELS, RESULT: _FLOWS, _HINT: ["lazy"]},
    ),
    "security_constraint": Attributes(
        key_list("in_service security_constraint_type coefs lower_bound upper_bound violation_penalty"),
        {LABEL: _LABELS, RESULT: _FLOWS},
    ),
    "contingency": Attributes(
        key_list("in_service branch_contingency violation_penalty"),
        {LABEL: _LABELS, RESULT: ["monitored_branches"]},
        {"generator_contingency": Refused("contingencies", None)},
    ),
    "shunt": Attributes(
        ["in_service"],
        {LABEL: [*_LABELS, "bus"], OF_AC_FLOW: key_list("shunt_type bs bs_min bs_max gs_min gs_max step_count")},
        {"gs": Refused("shunts")},
    ),
    "area": _REGION,
    "zone": _REGION,
}
