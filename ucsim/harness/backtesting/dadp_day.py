"""`dadp` through one real day."""

from functools import partial

from ucsim.arrays import Floats
from ucsim.harness.backtesting.played_day import PlayedDay, play_day
from ucsim.harness.backtesting.request import BacktestRequest
from ucsim.model.recording import DAY_HOURS
from ucsim.policies.dadp.kept_prices import carried_over
from ucsim.policies.dadp.real_day_policy import TAIL_HOURS, RepricingDadp
from ucsim.policies.dadp.tree.tree_policy import why_no_tree
from ucsim.scenarios.real_days import DayStart
from ucsim.workers.pool import Pool


def play_dadp_day(
    request: BacktestRequest, day: int, start: DayStart, earlier: Floats | None, pool: Pool
) -> tuple[PlayedDay, Floats]:
    """From the last day's prices, if there are any. It also gives this day's."""
    case, control, effort = request.days.case(day, TAIL_HOURS), request.control, request.effort
    prices = carried_over(earlier, case, DAY_HOURS)
    recipe = partial(RepricingDadp, control=control, pool=pool, prices=prices, effort=effort)
    played = play_day(recipe, case, start, request.days.events(day, case), control)
    return played._replace(is_by_tree=not why_no_tree(case, control, effort)), prices
