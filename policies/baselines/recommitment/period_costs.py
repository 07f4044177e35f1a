"""The expected cost of a period, as the search over starts and stops sees it.

Each period is dispatched alone, for each outcome of its net
demand, within the outputs that ramps allow. By duality, that dispatch costs

    max over prices λ of  λ·net demand + imbalance's term(λ) + Σ over running units of min over p of [cost(p) − λ·p]

The last two terms are kept as a table by [period, price], so a move is costed without visiting the other units.

Requirements and lines add further columns to that table, each a weighted sum of the units' windows and statuses. A
requirement has three. Each column after those is an estimate of what the lines add, and the highest one counts.
"""

from ucsim.arrays import Floats, Records, step
from ucsim.policies.baselines.recommitment.search_records import (
    HIGH,
    LEAST,
    LOW,
    MOST_MISSING,
    SPARE,
    PeriodsAhead,
    PriceAnswers,
)


@step
def exchange(
    offers: PriceAnswers, now: PeriodsAhead, t: int, i: int, old: Floats, new: Floats, table: Floats, result: Floats
) -> None:
    """A period's row of the table, with unit i's window changed from `old` to `new`."""
    prices, old_low, old_high, low, high = len(offers.prices), old[LOW], old[HIGH], new[LOW], new[HIGH]
    sheet = now.sheet[t]
    if old_high >= 0:
        at_low, at_high = fuel_at(offers, sheet, i, old_low), fuel_at(offers, sheet, i, old_high)
        for j in range(prices):
            result[j] = table[j] - net_cost_within(offers, sheet, i, j, old_low, old_high, at_low, at_high)
    else:
        for j in range(prices):
            result[j] = table[j]
    if high >= 0:
        at_low, at_high = fuel_at(offers, sheet, i, low), fuel_at(offers, sheet, i, high)
        for j in range(prices):
            result[j] += net_cost_within(offers, sheet, i, j, low, high, at_low, at_high)
    weights = now.weights[t, i]
    for column in range(len(weights)):
        total = table[prices + column]
        if column < now.running_weights.shape[1]:
            total += now.running_weights[i, column] * (int(high >= 0) - int(old_high >= 0))
        for part in range(3):
            total += weights[column, part] * (max(new[part], 0.0) - max(old[part], 0.0))
        result[prices + column] = total


@step
def net_cost_within(
    offers: PriceAnswers, sheet: int, i: int, j: int, low: float, high: float, at_low: float, at_high: float
) -> float:
    """min over p in [low, high] of cost(p) − λ·p, at price j. The costs at the two ends are given."""
    mw, price, free = offers.mw[sheet, i, j], offers.prices[j], offers.net_cost[sheet, i, j]
    return float(at_low - price * low if mw < low else at_high - price * high if mw > high else free)


@step
def fuel_at(offers: PriceAnswers, sheet: int, i: int, output: float) -> float:
    unit = offers.units[sheet, i]
    cost: float = unit.cost_at_minimum
    for k in range(unit.first_piece, unit.end_piece):
        piece = offers.pieces[sheet, k]
        mw = max(min(output, piece.end) - piece.start, 0.0)
        cost += mw * (piece.slope + piece.a * mw)
    return cost


@step
def expected_period_cost(offers: PriceAnswers, now: PeriodsAhead, t: int, table: Floats, odds: Floats) -> float:
    """Of a period per hour; it also fills `odds`. The dual is concave in the price, so each maximum is climbed to."""
    prices, need, chance = offers.prices, now.need[t], now.chance[t]
    for j in range(len(odds)):
        odds[j] = 0.0
    total, j = 0.0, len(prices) // 2
    for k in range(len(chance)):
        if chance[k] > 0:
            most, least = need[k, 0], need[k, 1]
            value = table[j] + min(prices[j] * most, prices[j] * least)
            for direction in (1, -1):
                while 0 <= j + direction < len(prices):
                    price = prices[j + direction]
                    beside = table[j + direction] + min(price * most, price * least)
                    if beside < value:
                        break
                    j, value = j + direction, beside
            total += chance[k] * value
            odds[j] += chance[k]
    if len(table) > len(prices):
        sums, slopes = table[len(prices) :], odds[len(prices) :]
        total += shortfall_cost(offers.shortfall_tiers, need, chance, sums, slopes) + _line_cost(
            now.running_weights.shape[1], sums, slopes
        )
    return total


@step
def shortfall_cost(tiers: Records, need: Floats, chance: Floats, sums: Floats, slopes: Floats) -> float:
    """Renewables are used first, and the units' room is what they do not give."""
    total = 0.0
    for k in range(len(chance)):
        for tier in tiers:
            most, spare, least = tier.column + MOST_MISSING, tier.column + SPARE, tier.column + LEAST
            missing, price = tier.room_weight * max(need[k, 1], sums[least]) - sums[spare], chance[k] * tier.rise
            total += price * max(min(missing, sums[most]) - tier.begins, 0.0)
            if tier.begins < missing < sums[most]:
                slopes[spare] -= price
                slopes[least] += price * tier.room_weight * (sums[least] > need[k, 1])
    return total


@step
def _line_cost(first_column: int, sums: Floats, slopes: Floats) -> float:
    highest, cost = -1, 0.0
    for column in range(first_column, len(sums)):
        if sums[column] > cost:
            highest, cost = column, sums[column]
    if highest >= 0:
        slopes[highest] = 1.0
    return cost
