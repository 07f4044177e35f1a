"""Requests and lists of units, in words."""

from collections.abc import Sequence

from ucsim.arrays import Bools
from ucsim.console.play.drill_play import Play
from ucsim.model.coupling.requirement_rows import RequirementRow
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Observation

NO_CHANGE = "change nothing"
_MOST_NAMED = 4


def in_words(
    play: Play, now: Observation, request: Bools, instead_of: Bools | None = None, hydro: Sequence[str] = ()
) -> str:
    """What a request does, such as "start G3 and G4; stop G7". With `instead_of`, only where the two differ.

    The words in `hydro` follow.
    """
    requested = play.commitment(now, request)
    baseline = play.commitment(now, now.on if instead_of is None else instead_of)
    differs = (
        (requested.on != baseline.on) | (requested.high != baseline.high) | (requested.pending != baseline.pending)
    )
    is_descending = requested.override == Override.RAMPING_DOWN
    actions = {
        "start": requested.on & ~now.on,
        "order": requested.pending > 0,
        "stop": now.on & ~requested.on,
        "bring down": is_descending,
        "keep on": requested.on & now.on & ~is_descending,
        "leave off": ~requested.is_wanted & ~now.on,
    }
    parts = [f"{verb} {listed(play, units & differs)}" for verb, units in actions.items() if (units & differs).any()]
    return "; ".join([*parts, *hydro]) or NO_CHANGE


def listed(play: Play, units: Bools) -> str:
    """The names of the marked units, largest first, such as "G1, G2, G3 and 5 more"."""
    return joined([play.names[i] for i in sorted(units.nonzero()[0], key=lambda i: -play.grid.units["maximum"][i])])


def joined(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def shortfall_in_words(row: RequirementRow, missing: float) -> str:
    if row.account == "reserve":
        return f"Reserve was {missing:,.1f} MW short"
    return f"The requirement {row.name!r} was {missing / row.scale:,.1f} short"
