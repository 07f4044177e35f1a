"""A network as rows on the agents' outputs and on the buses' variables."""

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.network_limits import BusBalance, NetworkLimits
from ucsim.model.tiers import tier_arrays
from ucsim.solvers.programme import ABSENT, GrowingLp, Programme, Solution, Term

_LIMITS_AT_ONCE, _FIRST_BUSES = 15, 4  # in each period
_WORTH_ADDING = 1e-7  # of the dearest imbalance: what a MW more must save


class NetworkRows:
    """Each watched limit has a row in the periods in which it `binds`.

    A row holds every bus's variables for shedding and dumping, which on a large network are most of the programme. So
    with an `elastic_price` it begins without them, and a row may be missed at that price per MWh in their place.
    `solve_lazily` then brings in those that pay.
    """

    def __init__(
        self,
        lines: NetworkLimits,
        programme: Programme,
        output: Ints,
        demand: Floats,
        balance: Ints,
        hours: float,
        may_miss: Bools,
        elastic_price: float | None = None,
    ) -> None:
        """`balance` are the system's rows. Buses may shed load and dump surplus only in the periods of `may_miss`."""
        self._lines, self._programme, self._output, self._balance = lines, programme, output, balance
        self._hours, self._elastic_price = hours, elastic_price
        self._demand, self._load = demand, lines.load_share * demand
        self._ranges = [
            (least, np.where(may_miss | (not offer.tiers), most, 0.0))
            for offer, least, most in lines.offers_at(self._load)
        ]
        self.taken = [
            programme.variables(most.shape, least, most, where=(most > 0) & (not (offer.tiers and elastic_price)))
            for offer, (least, most) in zip(lines.offers, self._ranges, strict=True)
        ]
        """Each offer's variables, by [bus, period]."""
        programme.extend(balance, self._net())
        # The total of an offer's MW is split into its tiers, which carry the cost.
        self._totals: dict[int, Ints] = {}
        for kind, offer in enumerate(lines.offers):
            if offer.tiers:
                width, price = (part[:, None] for part in tier_arrays(offer.tiers))
                by_tier = programme.variables((len(width), len(demand)), 0, width, hours * price, where=may_miss)
                terms: list[Term] = [(1.0, self.taken[kind]), (-1.0, by_tier)]
                self._totals[kind] = programme.rows(demand.shape, terms, 0, 0, where=may_miss)
        self._links = programme.variables(lines.links.shape[1:], *lines.links)
        self._overloads = np.full((len(lines.flow_factors.overload_costs), len(demand)), ABSENT)
        self.limits = np.zeros((0, len(demand)), np.int64)
        """Rows by [watched limit, period]."""
        self._misses = np.zeros(0, np.int64)
        self._make_elastic(balance)
        self._add_limits()

    def solve_lazily(self, lp: GrowingLp) -> Solution:
        """Add limits that are broken and offers that pay, until there are none.

        Its objective is then a bound on the whole LP's. Unless it `misses` a row, it is that LP's solution too.
        """
        while (solution := lp.solve()).values is not None:
            injection = self._lines.injection(solution.of([(1.0, self._output)]), self._demand, self.read(solution))
            has_new_offers = self._add_paying_offers(solution)
            if not (self._lines.tighten(injection, _LIMITS_AT_ONCE) or has_new_offers):
                break
            self._add_limits()
        return solution

    def _add_limits(self) -> None:
        """Those that are watched and have no row yet.

        −limit ≤ factors · (output + renewables + shed − dump + links − load) + overload ≤ limit, or no top at all.
        """
        lines, programme = self._lines, self._programme
        self.limits = np.pad(self.limits, ((0, len(lines.binds) - len(self.limits)), (0, 0)), constant_values=ABSENT)
        is_new, is_relieved = lines.binds & (self.limits == ABSENT), lines.is_relieved
        costs, may_bind = self._hours * lines.flow_factors.overload_costs[:, None], is_relieved @ is_new
        overloads = programme.variables(may_bind.shape, 0, np.inf, costs, where=may_bind & (self._overloads == ABSENT))
        self._overloads = np.maximum(self._overloads, overloads)
        load_flow = lines.factors @ self._load
        highest = np.where(lines.is_one_sided[:, None], np.inf, load_flow + lines.limits)
        rows = programme.rows(is_new.shape, [], load_flow - lines.limits, highest, where=is_new)
        self.limits = np.maximum(self.limits, rows)
        limit, period = is_new.nonzero()
        flow: list[Term] = [(lines.agent_factors[limit].T, self._output[:, period])]
        flow += [self._flow_of(sign, by_bus, limit, period) for sign, by_bus in self._net()]
        flow.append(((lines.factors @ lines.flow_factors.link_incidence)[limit].T, self._links[:, period]))
        programme.extend(rows[limit, period], [*flow, (is_relieved[:, limit], self._overloads[:, period])])
        self._make_elastic(rows[limit, period])

    def _add_paying_offers(self, solution: Solution) -> bool:
        """At the buses where they save most, so that a period's number at most doubles. Returns whether any would."""
        assert solution.duals is not None
        lines, duals = self._lines, np.append(solution.duals, 0.0)
        prices = duals[self._balance] + lines.factors[: len(self.limits)].T @ duals[self.limits]
        dearest = self._hours * max(offer.tiers[-1].cost for offer in lines.offers if offer.tiers)
        (limit, period), has_added = (self.limits != ABSENT).nonzero(), False
        for kind, total in self._totals.items():
            sign, (least, room), known = lines.offers[kind].sign, self._ranges[kind], self.taken[kind] != ABSENT
            # While the total is 0, its row's dual may be anywhere below the first tier's price.
            price = np.maximum(-duals[total], self._hours * lines.offers[kind].tiers[0].cost)
            saving = np.where(known | (room <= 0), 0.0, sign * prices - price)
            rank = np.lexsort((-room, -(saving / (dearest or 1.0)).round(6)), axis=0).argsort(axis=0)
            is_new = (saving > _WORTH_ADDING * dearest) & (rank < np.maximum(_FIRST_BUSES, known.sum(axis=0)))
            added = self._programme.variables(room.shape, least, room, where=is_new)
            self._programme.extend(self._balance, [(sign, added)])
            self._programme.extend(total, [(1.0, added)])
            self._programme.extend(self.limits[limit, period], [self._flow_of(sign, added, limit, period)])
            self.taken[kind], has_added = np.maximum(self.taken[kind], added), has_added or bool(is_new.any())
        return has_added

    def misses(self, solution: Solution) -> bool:
        """Whether it pays the elastic price anywhere."""
        return bool((solution.of([(1.0, self._misses)]) > self._lines.slack_mw / 4).any())

    def read(self, solution: Solution) -> BusBalance:
        shed, dump, renewables = (solution.of([(1.0, variables)]) for variables in self.taken)
        return BusBalance(shed.clip(0), dump.clip(0), renewables, solution.of([(1.0, self._links)]))

    def _net(self) -> list[tuple[float, Ints]]:
        return [(offer.sign, by_bus) for offer, by_bus in zip(self._lines.offers, self.taken, strict=True)]

    def _flow_of(self, sign: float, by_bus: Ints, limit: Ints, period: Ints) -> Term:
        (buses,) = (by_bus != ABSENT).any(axis=1).nonzero()
        return sign * self._lines.factors[:, buses][limit].T, by_bus[buses][:, period]

    def _make_elastic(self, rows: Ints) -> None:
        if self._elastic_price:
            misses = self._programme.variables((2, len(rows)), 0, np.inf, self._hours * self._elastic_price)
            self._programme.extend(rows, [([[1.0], [-1.0]], misses)])
            self._misses = np.append(self._misses, misses)
