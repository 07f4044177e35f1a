"""`ucsim check`. It exits 1 if a schedule breaks a rule."""

import json
from argparse import Namespace

from ucsim.errors import InputError, NoSolutionError
from ucsim.formats.schedule_file import read_schedules
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.horizon import over_periods
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import Verdict, ran_on_one_bus, validate
from ucsim.scenarios.loading import load_case, simulation_case

_MOST_SHOWN = 20
_ONE_BUS = "A trajectory was stored by a run on one bus, so the case's lines are not checked."


def run(options: Namespace) -> int:
    case = load_case(options.case, without=options.without)
    schedules = read_schedules(options.schedule) if options.schedule else []
    verdicts = [validate(_as_simulated(case, schedule), schedule) for schedule in schedules]
    is_valid = not any(verdict.violations for verdict in verdicts)
    remarks = _policy_remarks(case, options.policy) if options.policy else []
    notes = [_ONE_BUS] if any(ran_on_one_bus(case, schedule) for schedule in schedules) else []
    notes += [] if schedules else _refusals(case)
    if options.json:
        document = {
            "valid": is_valid,
            "case": case.fingerprint(),
            "schedules": [vars(verdict) for verdict in verdicts],
            "remarks": remarks + notes,
        }
        print(json.dumps(document))
    else:
        _print_case(case)
        if options.policy:
            print(f"The policy {options.policy} runs under both controls.", *remarks, sep="\n  ")
        for note in notes:
            print(note)
        _print_verdicts(verdicts)
    return 0 if is_valid else 1


def _refusals(case: Case) -> list[str]:
    """A note if `plan` or `evaluate` would refuse the case. Raises if both would."""
    from ucsim.harness.plans.planning import check_plannable

    refusals = []
    for command, check in (("plan", check_plannable), ("evaluate", simulation_case)):
        try:
            check(case)
        except (InputError, NoSolutionError) as error:
            refusals.append(f"`ucsim {command}` refuses it: {error}.")
    if len(refusals) > 1:
        raise InputError(f"the case {case.name!r} cannot be run. {' '.join(refusals)}")
    return refusals


def _print_case(case: Case) -> None:
    capacity = sum(unit.power_output_maximum for unit in case.units)
    uncertain = f" ({count} uncertain)" if (count := len(case.uncertain_renewables())) else ""
    print(
        f"The case {case.name!r} is valid: {len(case.units)} units with {capacity:,.0f} MW, "
        f"{len(case.renewable_generators)} renewables{uncertain}, {case.time_periods} periods, "
        f"peak demand {max(case.demand):,.0f} MW."
    )


def _print_verdicts(verdicts: list[Verdict]) -> None:
    for number, verdict in enumerate(verdicts, 1):
        label = f"Schedule {number}" if len(verdicts) > 1 else "The schedule"
        if not verdict.violations:
            print(f"{label} is valid, and costs {verdict.cost:,.2f}.")
            continue
        print(f"{label} is not valid (periods count from 0):", *verdict.violations[:_MOST_SHOWN], sep="\n  ")
        if len(verdict.violations) > _MOST_SHOWN:
            print(f"  and {len(verdict.violations) - _MOST_SHOWN} more; --json lists them all")


def _as_simulated(case: Case, schedule: Schedule) -> Case:
    """The case to check a schedule against.

    A schedule that records its demand came from the simulator. It is checked over the periods that it ran for,
    and may buy shortage and surplus at the imbalance prices.
    """
    if not schedule.demand:
        return case
    return over_periods(case, range(len(schedule.demand))).model_copy(update={"imbalance": imbalance_prices(case)})


def _policy_remarks(case: Case, name: str) -> list[str]:
    from ucsim.cli.output import quiet_stdout
    from ucsim.policies.plugins.by_name import NamedRecipe
    from ucsim.policies.plugins.checker import check_policy

    if ":" not in name:
        raise InputError(f"--policy takes file.py:Name or module:Name, got {name!r}")
    with quiet_stdout():
        return check_policy(simulation_case(case), NamedRecipe.parse(name))
