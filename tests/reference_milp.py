"""A case's optimum from a plain MILP, written from the manual's rules alone.

It shares nothing with the planners: flows come from bus angles, start costs from a row for each tier, and costs from
epigraphs. It is for tiny cases in moderate units, with piecewise-linear costs.
"""

from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array


class Sum(defaultdict):
    """A linear expression: coefficients by variable, and a constant under None."""

    def __init__(self, terms=()):
        super().__init__(float, terms)

    def __add__(self, other):
        total = Sum(self)
        for key, coefficient in (other if isinstance(other, Sum) else {None: other}).items():
            total[key] += coefficient
        return total

    def __mul__(self, factor):
        return Sum({key: factor * coefficient for key, coefficient in self.items()})

    def __sub__(self, other):
        return self + other * -1

    def __rsub__(self, other):
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__


class Reference:
    def __init__(self, case):
        self.case, self.periods, self.hours = case, range(case.time_periods), case.period_hours
        self.columns, self.rows, self.cost = [], [], Sum()
        self.given, self.states = defaultdict(Sum), defaultdict(dict)
        self.statuses = {name: self.add_unit(unit, name) for name, unit in case.thermal_generators.items()}
        for name, plant in case.renewable_generators.items():
            for t in self.periods:
                self.offer(name, plant.bus, t, plant.power_output_minimum[t], plant.power_output_maximum[t])
        for name, store in case.storage.items():
            self.add_storage(store, name)
        for name, valley in case.hydro_valleys.items():
            self.with_output_of(name, valley.bus, self.periods, lambda valley=valley: self.add_valley(valley))
        for t in self.periods:
            self.cost += self.trade(t, t)
            self.add_balance(t)
            self.cost += self.keep_requirements(t, t, t, may_be_hard=True)

    def with_output_of(self, name, bus, keys, add):
        """What `add` gives at the bus is the provider's output."""
        bus = bus if self.case.network else None
        before = {key: self.given[bus, key] for key in keys}
        add()
        for key in keys:
            self.states[key][name] = {"output": self.given[bus, key] - before[key]}

    def offer(self, name, bus, key, least, most):
        mw = self.variable(least, most)
        self.give(bus, key, mw)
        self.states[key][name] = {"output": mw, "up": most - mw, "down": mw - least}
        return mw

    def storage_state(self, store, before, mw):
        """Each end of its window is a further output that it could have kept up."""
        kept, state = (1 - store.self_discharge) ** self.hours * before, {"output": mw}
        top, bottom = self.variable(-np.inf, store.discharge_maximum), self.variable(-store.charge_maximum)
        for mwh in (self.hours / store.discharge_efficiency, self.hours * store.charge_efficiency):
            self.at_most(store.energy_minimum, kept - mwh * top)
        self.at_most(kept - self.hours * store.charge_efficiency * bottom, store.energy_maximum)
        return state | {"up": top - mw, "down": mw - bottom}

    def unit_state(self, unit, t, last, was_on, on, mw, room_up):
        varying = {key: series[t] for key, series in dict(unit.period_limits or ()).items() if series}
        ramps = {
            "up": varying.get("ramp_up", unit.ramp_up_limit),
            "down": varying.get("ramp_down", unit.ramp_down_limit),
        }
        room_down, waived = self.variable(), unit.power_output_maximum
        self.at_most(room_down, mw - varying.get("minimum", unit.power_output_minimum) * on)
        self.at_most(room_down, mw - last + ramps["down"] + waived * (2 - was_on - on))
        return {"output": mw, "up": room_up, "down": room_down, "ramps": ramps}

    def keep_requirements(self, t, key, commitment, may_be_hard=False):
        """Returns what the shortfalls cost. Each provider has a variable for each reserve that it may hold."""
        case, states, cost, held = self.case, self.states[key], Sum(), defaultdict(list)
        wanted = [(r.of, at(r.needed, t), r.shortfall, r.providers, r.minutes) for r in case.requirements.values()]
        tiers = case.imbalance.reserve or () if case.imbalance else ()
        if case.reserves and (tiers or may_be_hard):
            wanted.append(("up", case.reserves[t], tiers, None, None))
        for of, needed, tiers, providers, minutes in wanted:
            missing = [self.variable(0, np.inf if tier.mw is None else tier.mw) for tier in tiers]
            cost += self.hours * sum(mw * tier.cost for mw, tier in zip(missing, tiers, strict=True))
            total = Sum() + sum(missing)
            for name, weight in (providers or dict.fromkeys(self.statuses, 1)).items():
                if of in ("up", "down"):
                    held[name, of].append((minutes or np.inf, given := self.variable()))
                else:
                    given = self.statuses[name][commitment] if of == "running" else states[name]["output"]
                total += weight * given
            self.at_most(needed, total)
        for (name, of), amounts in held.items():
            self.at_most(sum(mw for _, mw in amounts), states[name][of])
            for minutes in {minutes for minutes, _ in amounts if minutes < np.inf and "ramps" in states[name]}:
                quick = sum(mw for within, mw in amounts if within <= minutes)
                self.at_most(quick, states[name]["ramps"][of] * minutes / 60 / self.hours)
        return cost

    def trade(self, t, key):
        """Returns the markets' cost."""
        cost = Sum()
        for name, market in self.case.markets.items():
            mw = self.offer(name, market.bus, key, at(market.minimum, t), at(market.maximum, t))
            cost += self.hours * at(market.price, t) * mw
        return cost

    def variable(self, low=0.0, high=np.inf, integer=False):
        self.columns.append((low, high, integer))
        return Sum({len(self.columns) - 1: 1.0})

    def at_most(self, left, right):
        self.rows.append((Sum() + left - right, -np.inf))

    def equal(self, left, right):
        self.rows.append((Sum() + left - right, 0.0))

    def give(self, bus, t, mw):
        self.given[bus if self.case.network else None, t] += mw

    def add_unit(self, unit, name):
        floor, top, varying = unit.power_output_minimum, unit.power_output_maximum, dict(unit.period_limits or ())
        statuses = [self.variable(0, 1, True) for _ in self.periods]

        def on(t):
            if t >= 0:
                return statuses[t]
            return Sum() + (unit.unit_on_t0 if -t <= max(unit.initial_age, 1) else not unit.unit_on_t0)

        def limit(key, t, otherwise):
            return varying[key][t] if varying.get(key) else otherwise

        last, last_reserve, outputs = Sum() + unit.power_output_t0, Sum(), []
        for t in self.periods:
            mw, reserve, start, stop = self.variable(), self.variable(), on(t) - on(t - 1), on(t - 1) - on(t)
            self.at_most(limit("minimum", t, floor) * on(t), mw)
            self.at_most(mw + reserve, limit("maximum", t, top) * on(t))
            rise = mw - floor * on(t) - last + floor * on(t - 1)
            waived = top * unit.ramps_only_while_on
            self.at_most(rise + reserve, limit("ramp_up", t, unit.ramp_up_limit) + waived * (1 - on(t - 1)))
            self.at_most(-1 * rise, limit("ramp_down", t, unit.ramp_down_limit) + waived * (1 - on(t)))
            self.at_most(mw + reserve, unit.ramp_startup_limit + top * (1 - start))
            self.at_most(last + last_reserve, unit.ramp_shutdown_limit + top * (1 - stop))
            for later in self.periods[t : t + unit.time_up_minimum]:
                self.at_most(start, on(later))
            for later in self.periods[t : t + unit.time_down_minimum]:
                self.at_most(stop, 1 - on(later))
            # The order is placed by a unit that is off, `start_notice` periods before it comes on.
            if t + 1 == unit.start_pending_t0:
                self.equal(start, 1)
            elif t < unit.start_notice:
                self.at_most(start, 0)
            else:
                for earlier in range(t - unit.start_notice - 1, t - 1):
                    self.at_most(start, 1 - on(earlier))
            if t < unit.initial_lock or unit.must_run:
                self.equal(on(t), unit.must_run or unit.unit_on_t0)
            self.cost += self.start_cost(unit, t, statuses, start) + self.running_cost(unit, t, on(t - 1), on(t), mw)
            self.give(unit.bus, t, mw)
            self.states[t][name] = self.unit_state(unit, t, last, on(t - 1), on(t), mw, reserve)
            last, last_reserve = mw, reserve
            outputs.append(mw)
        if unit.operating_rules:
            self.add_operating_rules(unit, name, [on(t) for t in range(-1, len(outputs))], outputs)
        return statuses

    def add_operating_rules(self, unit, name, statuses, outputs):
        """`statuses` begin with the one before the first period."""
        top, starts, stops, changes = unit.power_output_maximum, [], [], []
        for (was_on, on), last, mw in zip(pairwise(statuses), [unit.power_output_t0, *outputs], outputs, strict=False):
            start, change = self.variable(0, 1, True), self.variable(0, 1, True)
            for left, right in ((on - was_on, start), (start, on), (start, 1 - was_on)):
                self.at_most(left, right)
            for move in (mw - last, last - mw):
                self.at_most(move, top * (change + 2 - on - was_on))
            for low, high in unit.forbidden_ranges:
                is_above = self.variable(0, 1, True)
                self.at_most(high * is_above, mw)
                self.at_most(mw, low + top * is_above)
            starts, stops, changes = [*starts, start], [*stops, start - on + was_on], [*changes, change]
        for first, second in combinations(self.periods, 2):
            if unit.modulation and (second - first) * self.hours < unit.modulation.hold_hours:
                self.at_most(changes[first] + changes[second], 1)
        for events, most in (
            (starts, unit.starts_per_day),
            (changes, unit.modulation and unit.modulation.changes_per_day),
        ):
            for day in {t * self.hours // 24 for t in self.periods} if most is not None else ():
                self.at_most(sum(events[t] for t in self.periods if t * self.hours // 24 == day), most)
        self.add_curves(unit, name, statuses[1:], starts, stops)

    def add_curves(self, unit, name, on, starts, stops):
        busy, maxima = list(on), unit.period_limits and unit.period_limits.maximum
        for t in self.periods:
            if t < len(unit.startup_curve) and t + 1 != unit.start_pending_t0:
                self.equal(starts[t], 0)
            for switch, curve, first in (
                (starts[t], unit.startup_curve, t - len(unit.startup_curve)),
                (stops[t], unit.shutdown_curve, t),
            ):
                for period, mw in enumerate(curve, first):
                    if period in self.periods:
                        busy[period] += switch
                        self.give(unit.bus, period, mw * switch)
                        self.states[period][name]["output"] += mw * switch
                        self.at_most(mw * switch, maxima[period] if maxima else mw)
                        least = unit.power_output_minimum
                        at_least = sum(
                            np.interp(least, *zip(*curve, strict=True)) for curve in self.curves(unit, period)
                        )
                        self.cost += float(self.hours * mw * at_least / least) * switch
        for doing in busy:
            self.at_most(doing, 1)

    def start_cost(self, unit, t, statuses, start):
        paid = self.variable()
        for rank, tier in enumerate(unit.startup):
            lag = tier.lag if rank else 0
            if lag <= t + (0 if unit.unit_on_t0 else unit.time_down_t0):
                self.at_most(tier.cost * (start - sum(statuses[max(t - lag, 0) : t])), paid)
        return paid

    def fuel_price(self, unit, t):
        fuel = self.case.fuels[unit.fuel.name]
        return at(fuel.price, t) + fuel.co2 * at(self.case.co2_price, t)

    def curves(self, unit, t):
        """Of cost an hour, as lists of points. They add up."""
        burnt = [(p.mw, p.amount * self.fuel_price(unit, t)) for p in unit.fuel.curve] if unit.fuel else []
        return filter(None, [[(p.mw, p.cost) for p in unit.piecewise_production or ()], burnt])

    def running_cost(self, unit, t, was_on, on, mw):
        """With what a switch costs beyond its tier."""
        start, stop = self.variable(), self.variable()
        self.at_most(on - was_on, start)
        self.at_most(was_on - on, stop)
        total = unit.shutdown_cost * stop + (unit.fuel.start * self.fuel_price(unit, t) if unit.fuel else 0) * start
        for points in self.curves(unit, t):
            paid = self.variable(-np.inf)
            if len(points) == 1:
                self.equal(paid, points[0][1] * on)
            for (left, at_left), (right, at_right) in pairwise(points):
                self.at_most(at_left * on + (at_right - at_left) / (right - left) * (mw - left * on), paid)
            total += self.hours * paid
        return total

    def storage_cost(self, store, t, charge, discharge, energy):
        """Beside the value of its energy."""
        total = self.hours * (store.charge_cost * charge + store.discharge_cost * discharge)
        if (level := store.end_level) and t == self.case.time_periods - 1:
            beyond = self.variable()
            self.at_most(level.minimum - energy, beyond)
            self.at_most(energy - (store.energy_maximum if level.maximum is None else level.maximum), beyond)
            total += level.cost * beyond
        return total

    def add_storage(self, store, name):
        energy = Sum() + store.energy_t0
        for t in self.periods:
            charge, discharge, is_charging = self.variable(), self.variable(), self.variable(0, 1, True)
            self.at_most(charge, store.charge_maximum * is_charging)
            self.at_most(discharge, store.discharge_maximum * (1 - is_charging))
            self.states[t][name] = self.storage_state(store, energy, discharge - charge)
            energy *= (1 - store.self_discharge) ** self.hours
            energy += self.hours * (store.charge_efficiency * charge - 1 / store.discharge_efficiency * discharge)
            self.at_most(store.energy_minimum, energy)
            self.at_most(energy, store.energy_maximum)
            self.give(store.bus, t, discharge - charge)
            self.cost += self.storage_cost(store, t, charge, discharge, energy)
        self.cost += store.energy_value * (store.energy_t0 - energy)

    def add_valley(self, valley):
        gained = defaultdict(Sum)
        for name, lake in valley.reservoirs.items():
            released = []
            for t in self.periods:
                # A blend of the curve's points. Any that lies below the curve is turbining less and spilling more.
                shares = [self.variable(0, 1, lake.discrete) for _ in lake.turbine]
                pumping = self.variable(0, lake.pump is not None)
                self.at_most(sum(shares), 1)
                points = list(zip(shares, lake.turbine, strict=True))
                spill, turbined = self.variable(), Sum() + sum(share * point.flow for share, point in points)
                released.append(spill + turbined)
                lifted = pumping * (lake.pump.flow if lake.pump else 0)
                if lake.flow_limits:
                    self.add_flow_limits(lake.flow_limits, t, shares, turbine=turbined, pump=lifted, spill=spill)
                mw = sum(share * point.mw for share, point in points) - pumping * (lake.pump.mw if lake.pump else 0)
                self.give(valley.bus, t, mw)
                gained[name, t] += lifted - released[t] + (lake.inflow[t] if lake.inflow else 0)
                gained[lake.downstream, t] -= lifted
            if lake.downstream:
                arriving = [*lake.in_transit, *[0] * (lake.delay - len(lake.in_transit)), *released]
                for t in self.periods:
                    gained[lake.downstream, t] += arriving[t]
                worth = self.hours * valley.reservoirs[lake.downstream].water_value
                self.cost += worth * (Sum() + sum(lake.in_transit) - sum(arriving[len(self.periods) :]))
        for name, lake in valley.reservoirs.items():
            change = Sum()
            for t in self.periods:
                change += self.hours * gained[name, t]
                self.at_most(lake.volume_minimum - lake.volume_t0, change)
                self.at_most(change, lake.volume_maximum - lake.volume_t0)
            self.cost -= lake.water_value * change

    def add_flow_limits(self, limits, t, shares, **flows):
        """The turbine must now stay on its curve: only two points that are neighbours may be blended."""
        pieces = [self.variable(0, 1, True) for _ in shares]
        if shares:
            self.equal(sum(pieces), 1)
            for k, share in enumerate([1 - sum(shares), *shares]):
                self.at_most(share, sum(pieces[max(k - 1, 0) : k + 1]))
        for kind, ends in limits:
            least, most = (end[t] if isinstance(end, tuple) else end for _, end in ends)
            self.at_most(least, flows[kind])
            if most is not None:
                self.at_most(flows[kind], most)

    def add_balance(self, t):
        network, prices = self.case.network, self.case.imbalance
        weights = bus_loads(network, t) if network else {None: 1}
        loads = {bus: self.case.demand[t] * weight / sum(weights.values()) for bus, weight in weights.items()}
        shed = {bus: self.variable(0, max(load, 0) if prices else 0) for bus, load in loads.items()}
        dump = {bus: self.variable(0, np.inf if prices else 0) for bus in loads}
        for by_bus, tiers in ((shed, prices.shortage), (dump, prices.surplus)) if prices else ():
            taken = [self.variable(0, np.inf if tier.mw is None else tier.mw) for tier in tiers]
            self.equal(sum(taken), sum(by_bus.values()))
            self.cost += self.hours * sum(mw * tier.cost for mw, tier in zip(taken, tiers, strict=True))
        net = {bus: self.given[bus, t] + shed[bus] - dump[bus] - loads[bus] for bus in loads}
        if not network:
            self.equal(net[None], 0)
            return
        self.cost += self.add_network(net, t)

    def add_network(self, net, t):
        """Returns the cost of overloads."""
        network = self.case.network
        for link in network.links.values():
            mw = self.variable(at(link.minimum, t), at(link.maximum, t))
            net[link.from_bus], net[link.to_bus] = net[link.from_bus] - mw, net[link.to_bus] + mw
        limited = [*network.lines.values(), *network.interfaces.values()]
        beyond = [self.variable(0, np.inf if each.overload_cost else 0) for each in limited]
        flows = self.add_flows(net, None, beyond)
        for interface, over in zip(network.interfaces.values(), beyond[len(flows) :], strict=True):
            total = sum(weight * flows[name] for name, weight in interface.lines.items())
            if interface.minimum is not None:
                self.at_most(at(interface.minimum, t), total + over)
            if interface.maximum is not None:
                self.at_most(total - over, at(interface.maximum, t))
        for lost in network.lines if network.secure else ():
            if _are_still_joined(network, lost):
                self.add_flows(net, lost, beyond)
        return Sum() + sum(
            self.hours * (each.overload_cost or 0) * mw for each, mw in zip(limited, beyond, strict=True)
        )

    def add_flows(self, net, lost, beyond):
        angle, leaving, flows = {bus: self.variable(-np.inf) for bus in net}, defaultdict(Sum), {}
        for (name, line), over in zip(self.case.network.lines.items(), beyond, strict=False):
            if name != lost:
                limit = line.limit if lost is None or line.emergency_limit is None else line.emergency_limit
                flows[name] = flow = self.variable(-np.inf)
                for sign in (1, -1):
                    self.at_most(sign * flow, limit + over)
                self.equal(line.reactance * flow, angle[line.from_bus] - angle[line.to_bus])
                leaving[line.from_bus] += flow
                leaving[line.to_bus] -= flow
        for bus in net:
            self.equal(net[bus], leaving[bus])
        return flows

    def optimum(self):
        """Infinite if there is no schedule."""
        matrix = dok_array((len(self.rows), len(self.columns)))
        for number, (row, _) in enumerate(self.rows):
            for column in row.keys() - {None}:
                matrix[number, column] = row[column]
        low, high, integer = np.array(self.columns, dtype=float).T
        constants = np.array([row.get(None, 0.0) for row, _ in self.rows])
        rows = LinearConstraint(matrix.tocsr(), [floor for _, floor in self.rows] - constants, -constants)
        found = milp(
            [self.cost.get(column, 0.0) for column in range(len(self.columns))],
            constraints=rows,
            bounds=Bounds(low, high),
            integrality=integer,
            options={"mip_rel_gap": 0},
        )
        assert found.status in (0, 2), found.message
        return found.fun + self.cost[None] if found.status == 0 else np.inf


def at(series, t):
    return series[t] if isinstance(series, tuple) else series


def bus_loads(network, t):
    return {name: bus.load[t] if isinstance(bus.load, tuple) else bus.load for name, bus in network.buses.items()}


def _are_still_joined(network, lost):
    ends = [{line.from_bus, line.to_bus} for name, line in network.lines.items() if name != lost]
    reached = {network.lines[lost].from_bus}
    for _ in network.buses:
        reached = reached.union(*(pair for pair in ends if pair & reached))
    return network.lines[lost].to_bus in reached


def optimum(case):
    return Reference(case).optimum()
