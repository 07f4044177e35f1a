"""The attributes of UnitCommitment.jl's format, up to version 0.4."""

from ucsim.formats.peers.attributes import LABEL, Attributes, Refused

OLD_RESERVE = "Spinning (MW)"
_OF_RAMPING = "only flexible ramping uses it, and that is refused"

PARAMETERS = Attributes(
    (
        *("Version", "Time (h)", "Time horizon (h)", "Time horizon (min)", "Time step (min)"),
        *("Power balance penalty ($/MW)", "Reserve shortfall penalty ($/MW)"),
    ),
    {
        LABEL: ["Scenario name"],
        "a file is one scenario": ["Scenario weight"],
        _OF_RAMPING: ["Flexiramp penalty ($/MW)"],
    },
)
RESERVE = Attributes(("Type", "Amount (MW)", "Shortfall penalty ($/MW)"))

SECTIONS = {
    "Buses": Attributes(["Load (MW)"]),
    "Generators": Attributes(
        (
            *("Bus", "Type", "Production cost curve (MW)", "Production cost curve ($)"),
            *("Startup costs ($)", "Startup delays (h)", "Minimum uptime (h)", "Minimum downtime (h)"),
            *("Ramp up limit (MW)", "Ramp down limit (MW)", "Startup limit (MW)", "Shutdown limit (MW)"),
            *("Initial status (h)", "Initial power (MW)", "Must run?", "Commitment status", "Maximum daily starts"),
            *("Reserve eligibility", "Provides spinning reserves?"),
            *("Cost ($/MW)", "Minimum power (MW)", "Maximum power (MW)"),
        ),
        {_OF_RAMPING: ["Provides flexible capacity?"]},
        {"Maximum daily energy (MWh)": Refused("daily-limits", None)},
    ),
    "Storage units": Attributes(
        (
            *("Bus", "Minimum level (MWh)", "Maximum level (MWh)", "Initial level (MWh)", "Loss factor"),
            *("Last period minimum level (MWh)", "Last period maximum level (MWh)"),
            *("Charge cost ($/MW)", "Discharge cost ($/MW)", "Charge efficiency", "Discharge efficiency"),
            *("Maximum charge rate (MW)", "Maximum discharge rate (MW)", "Allow simultaneous charging and discharging"),
        ),
        refused=dict.fromkeys(("Minimum charge rate (MW)", "Minimum discharge rate (MW)"), Refused("storage-rates")),
    ),
    "Transmission lines": Attributes(
        (
            *("Source bus", "Target bus", "Susceptance (S)"),
            *("Normal flow limit (MW)", "Emergency flow limit (MW)", "Flow limit penalty ($/MW)"),
        ),
        {"flows follow the susceptances": ["Reactance (ohms)"]},
    ),
    "Contingencies": Attributes(("Affected lines", "Affected generators")),
    "Price-sensitive loads": Attributes(("Bus", "Demand (MW)", "Revenue ($/MW)")),
}
