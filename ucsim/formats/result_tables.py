"""A schedule and its prices as tidy tables: one row for each thing and period, under the case's own names."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ucsim.model.case import Case
from ucsim.model.fields import in_period

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = Iterator[Sequence[Any]]
"""The header comes first."""


def tidy_rows(case: Case, schedule: Mapping[str, Any], prices: Mapping[str, Any]) -> dict[str, Rows]:
    """`prices` are as a plan's. A table that would be empty has only its header."""
    return {
        "commitment": _commitment(case, schedule),
        "output": _output(case, schedule),
        "levels": _levels(schedule),
        "flows": _flows(case, schedule),
        "prices": _prices(prices),
    }


def trajectory_prices(schedule: Mapping[str, Any], energy: Sequence[float] | None = None) -> dict[str, Any]:
    """In the form of a plan's."""
    prices = {"buses": schedule["bus_prices"]} if "bus_prices" in schedule else {"energy": energy} if energy else {}
    return prices | {"requirements": schedule.get("requirement_prices", {})}


def as_frames(tables: Mapping[str, Rows]) -> dict[str, "DataFrame"]:
    from pandas import DataFrame

    return {name: DataFrame(rows, columns=list(header)) for name, (header, *rows) in tables.items()}


def _commitment(case: Case, schedule: Mapping[str, Any]) -> Rows:
    yield "unit", "period", "on", "start", "stop"
    for name, unit in schedule["units"].items():
        was_on = int(case.thermal_generators[name].unit_on_t0)
        for period, on in enumerate(map(int, unit["on"])):
            yield name, period, on, int(on > was_on), int(on < was_on)
            was_on = on


def _output(case: Case, schedule: Mapping[str, Any]) -> Rows:
    yield "name", "kind", "bus", "period", "mw"
    series = [
        (name, "thermal", case.thermal_generators[name].bus, each["mw"]) for name, each in schedule["units"].items()
    ]
    series += [
        (name, "renewable", case.renewable_generators[name].bus, mw) for name, mw in schedule["renewables"].items()
    ]
    for name, valley in schedule.get("valleys", {}).items():
        series.append((name, "valley", case.hydro_valleys[name].bus, valley["mw"]))
    for name, store in schedule.get("storage", {}).items():
        net = [out - into for out, into in zip(store["discharge"], store["charge"], strict=True)]
        series.append((name, "storage", case.storage[name].bus, net))
    series += [(name, "market", case.markets[name].bus, mw) for name, mw in schedule.get("markets", {}).items()]
    for *labels, by_period in series:
        yield from ((*labels, period, mw) for period, mw in enumerate(by_period))


def _levels(schedule: Mapping[str, Any]) -> Rows:
    yield "name", "kind", "valley", "period", "level"
    for name, store in schedule.get("storage", {}).items():
        yield from ((name, "storage", None, period, mwh) for period, mwh in enumerate(store["energy"]))
    for valley, flows in schedule.get("valleys", {}).items():
        for name, reservoir in flows["reservoirs"].items():
            yield from ((name, "reservoir", valley, period, held) for period, held in enumerate(reservoir["volume"]))


def _flows(case: Case, schedule: Mapping[str, Any]) -> Rows:
    yield "line", "from_bus", "to_bus", "period", "mw", "limit"
    for name, by_period in schedule.get("line_flows", {}).items():
        assert case.network is not None
        line = case.network.lines[name]
        yield from ((name, line.from_bus, line.to_bus, period, mw, line.limit) for period, mw in enumerate(by_period))
    for name, by_period in schedule.get("link_flows", {}).items():
        assert case.network is not None
        link = case.network.links[name]
        for period, mw in enumerate(by_period):
            limit = -in_period(link.minimum, period) if mw < 0 else in_period(link.maximum, period)
            yield name, link.from_bus, link.to_bus, period, mw, limit


def _prices(prices: Mapping[str, Any]) -> Rows:
    yield "product", "bus", "period", "price"
    series = [(key, None, prices[key]) for key in ("energy", "reserve") if key in prices]
    series += [(f"requirements.{name}", None, by_period) for name, by_period in prices.get("requirements", {}).items()]
    series += [("energy", bus, by_period) for bus, by_period in prices.get("buses", {}).items()]
    for product, bus, by_period in series:
        yield from ((product, bus, period, price) for period, price in enumerate(by_period))
