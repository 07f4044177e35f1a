"""What a report says about a network: its bus prices, where load was shed, and its most loaded lines."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.coupling.flow_factors import flow_factors
from ucsim.model.network import Network
from ucsim.report import charts
from ucsim.report.page import Rows, Section
from ucsim.report.wording import TextTable, amount, percent
from ucsim.sim.trajectory import Trajectory

_MOST_ROWS = 8
_AT_LIMIT = 0.9999


class LineFigures(NamedTuple):
    line: str
    from_bus: str
    to_bus: str
    limit_mw: float
    peak_loading: float
    mean_loading: float
    hours_at_limit: float


class BusFigures(NamedTuple):
    bus: str
    mean_price: float
    lowest_price: float
    highest_price: float
    shed_mwh: float
    dumped_mwh: float


class NetworkRecord(NamedTuple):
    """What happened on a network. `loadings` is by [line, period], and the other arrays are by [bus, period]."""

    network: Network
    period_hours: float
    prices: Floats
    shed: Floats
    dump: Floats
    loadings: Floats

    @staticmethod
    def of_schedule(case: Case, schedule: dict[str, Any]) -> "NetworkRecord":
        assert case.network is not None
        shed, dump = (np.array([bus[key] for bus in schedule["buses"].values()]) for key in ("shed", "dump"))
        prices = np.array(list(schedule["bus_prices"].values()))
        flows = np.array(list(schedule["line_flows"].values())).reshape(-1, prices.shape[1])
        loadings = flow_factors(case.network).loadings(flows)
        return NetworkRecord(case.network, case.period_hours, prices, shed, dump, loadings)

    @staticmethod
    def of_trajectory(case: Case, trajectory: Trajectory) -> "NetworkRecord":
        assert case.network is not None and trajectory.buses is not None
        _, shed, dump, injection, prices = trajectory.buses
        factors = flow_factors(case.network)
        loadings = factors.loadings(factors.flows(injection.T).T)
        return NetworkRecord(case.network, case.period_hours, prices, shed, dump, loadings)

    def lines(self) -> Iterator[LineFigures]:
        for (name, line), loading in zip(self.network.lines.items(), self.loadings, strict=True):
            at_limit = self.period_hours * int(np.count_nonzero(loading >= _AT_LIMIT))
            peak, mean = float(loading.max()), float(loading.mean())
            yield LineFigures(name, line.from_bus, line.to_bus, line.limit, peak, mean, at_limit)

    def buses(self) -> Iterator[BusFigures]:
        prices = (self.prices.mean(axis=1), self.prices.min(axis=1), self.prices.max(axis=1))
        energies = (self.period_hours * mw.sum(axis=1) for mw in (self.shed, self.dump))
        for name, figures in zip(self.network.buses, np.column_stack([*prices, *energies]).tolist(), strict=True):
            yield BusFigures(name, *figures)

    def price_series(self) -> dict[str, Floats]:
        """Each bus's price. With more buses than colours, the highest, the median and the lowest in each period."""
        if len(self.prices) <= len(charts.SERIES):
            return dict(zip(self.network.buses, self.prices, strict=True))
        return dict(zip(("highest", "median", "lowest"), np.quantile(self.prices, [1, 0.5, 0], axis=0), strict=True))


def network_sections(record: NetworkRecord, price_chart: charts.Figure, subject: str) -> Iterator[Section]:
    """`subject` says whose record it is, as in "under dadp"."""
    note = f"The cost of one more MWh of load, {subject}. Buses differ where a line is at its limit."
    yield Section("Bus prices", note, price_chart, is_wide=True, height=260)
    yield _dearest_buses(record)
    if record.network.lines:
        yield _most_loaded_lines(record)


def plan_network_sections(case: Case, schedule: dict[str, Any], prices: dict[str, Any]) -> Iterator[Section]:
    """A plan sheds at no bus if it must balance, and has no bus prices if its method gives none."""
    if not case.network:
        return
    nothing = {bus: [0.0] * case.time_periods for bus in case.network.buses}
    balanced = {bus: {"shed": zeros, "dump": zeros} for bus, zeros in nothing.items()}
    record = NetworkRecord.of_schedule(
        case, {"buses": balanced} | schedule | {"bus_prices": prices.get("buses", nothing)}
    )
    if "buses" in prices:
        yield _dearest_buses(record, "prices.csv")
    if case.network.lines:
        yield _most_loaded_lines(record, "flows.csv")


def network_tables(records: Mapping[str, NetworkRecord]) -> dict[str, Rows]:
    """A row for each policy and bus, and for each policy and line."""
    buses = [(name, *bus) for name, record in records.items() for bus in record.buses()]
    lines = [(name, *line) for name, record in records.items() for line in record.lines()]
    return {"buses": [("policy", *BusFigures._fields), *buses], "lines": [("policy", *LineFigures._fields), *lines]}


def _dearest_buses(record: NetworkRecord, file: str = "buses.csv") -> Section:
    buses = sorted(record.buses(), key=lambda bus: (round(bus.shed_mwh, 3), bus.mean_price), reverse=True)
    rows = [[bus.bus, *map(amount, bus[1:])] for bus in buses[:_MOST_ROWS]]
    table = TextTable("", ["bus", "mean price", "lowest", "highest", "shed MWh", "dumped MWh"], rows)
    return Section("Dearest buses", f"Those that shed load come first. {file} has them all.", table=table)


def _most_loaded_lines(record: NetworkRecord, file: str = "lines.csv") -> Section:
    lines = sorted(record.lines(), key=lambda line: (line.hours_at_limit, line.peak_loading), reverse=True)
    rows = [
        [
            line.line,
            f"{line.from_bus} to {line.to_bus}",
            amount(line.limit_mw),
            percent(line.peak_loading, 0),
            percent(line.mean_loading, 0),
            f"{line.hours_at_limit:,g}",
        ]
        for line in lines[:_MOST_ROWS]
    ]
    note = "Flow as a share of the limit"
    if record.network.secure:
        note += ", or of the emergency limit after the worst loss of another line, if that is more"
    table = TextTable("", ["line", "buses", "limit MW", "peak", "mean", "hours at limit"], rows, 2)
    return Section("Most loaded lines", f"{note}. {file} has them all.", table=table)
