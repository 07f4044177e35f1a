"""The plain sentences that open a report: which policy is best, by how much, how sure that is, and what was shed."""

from collections.abc import Iterator

import numpy as np

from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.estimates import extra_cost
from ucsim.harness.evaluation_result import Evaluation
from ucsim.harness.plans.plan_result import Plan
from ucsim.harness.statistics import estimate
from ucsim.model.costs.gaps import SOLVER_TOLERANCE
from ucsim.model.costs.sizes import Sizes
from ucsim.report.charts import Supply
from ucsim.report.wording import amount, percent

_NOTICEABLE_MWH = 0.05
_WEEK_DAYS = 7


def evaluation_summary(evaluation: Evaluation) -> str:
    ranked = sorted(evaluation.policies.items(), key=lambda entry: entry[1].expected)
    if not ranked:
        return ""
    (name, best), *others = ranked
    hours = evaluation.case.time_periods * evaluation.case.period_hours
    span = {24.0: "a day", 168.0: "a week"}.get(round(hours, 6), f"over {hours:g} hours")
    expected = f"expected to cost {amount(best.expected)} {span}."
    if not others:
        sentences = [f"{name} is {expected}"]
    else:
        rival, second = others[0]
        lead = extra_cost(evaluation.episodes[rival], evaluation.episodes[name], evaluation.case)
        negligible = Sizes.of(evaluation.case).negligible_cost
        if np.allclose(best.costs, second.costs, rtol=SOLVER_TOLERANCE, atol=negligible):
            sentences = [f"{name} and {rival} cost the same in every episode. Each is {expected}"]
        elif lead.mean <= 0:  # the two estimates leave luck in where this one takes it out, or the reverse
            sentences = [f"{name} and {rival} are the cheapest, and too close to rank. {name} is {expected}"]
        else:
            sentences = [
                f"{name} is the cheapest policy. It is {expected}",
                f"That is {_share(lead.mean, second.expected)} less than the next, {rival}.",
                _how_sure(lead.mean, lead.ci95, "episodes", lead.needs_more_episodes),
            ]
    sentences += _shedding({key: result.unserved_mwh for key, result in ranked}, f" {span}, on average")
    return " ".join(sentences)


def backtest_summary(backtest: Backtest) -> str:
    """What follows the headline, which names the cheapest policy."""
    ranked = sorted(backtest.policies.items(), key=lambda entry: entry[1].total)
    sentences = []
    if len(ranked) > 1:
        (name, best), (rival, second), *_ = ranked
        lead, by_day = second.total - best.total, np.subtract(second.costs, best.costs)
        # Days hand their state on, so whole weeks are nearer to independent.
        blocks = np.add.reduceat(by_day, range(0, len(by_day), _WEEK_DAYS if len(by_day) >= 4 * _WEEK_DAYS else 1))
        interval = estimate(blocks)[1]
        sentences.append(f"{name} spent {_share(lead, second.total)} less than the next, {rival}.")
        sentences.append(_how_sure(lead, None if interval is None else interval * len(blocks), "days"))
    return " ".join([*sentences, *_shedding({key: result.unserved_mwh for key, result in ranked}, "")])


def plan_shedding(plan: Plan) -> str:
    """A sentence if the plan sheds load, and otherwise nothing."""
    case, shed = plan.case, Supply.of(plan.case, plan.schedule).unmet
    (periods,) = (shed > 100 * Sizes.of(case).slack_mw).nonzero()
    if not len(periods):
        return ""
    energy, worst = case.period_hours * shed[periods].sum(), int(shed.argmax())
    return (
        f"This plan sheds load: {amount(energy)} MWh in {len(periods)} of its {case.time_periods} periods, "
        f"and {amount(shed[worst])} MW at the most, in period {worst}."
    )


def _share(lead: float, whole: float) -> str:
    return amount(lead) + (f" ({percent(lead / abs(whole))})" if whole else "")


def _how_sure(lead: float, interval: float | None, samples: str, is_doubtful: bool = False) -> str:
    if interval is None:
        return f"It takes more {samples} to say how sure that is."
    if lead > interval and is_doubtful:
        return (
            f"That is beyond the margin of error, {amount(interval)}, but the {samples} are too few to be sure of it."
        )
    if lead > interval:
        return (
            f"The lead is clear: with 95% confidence it is from {amount(lead - interval)} to {amount(lead + interval)}."
        )
    return f"That could be chance, since the margin of error is {amount(interval)}; more {samples} would narrow it."


def _shedding(unserved: dict[str, float], when: str) -> Iterator[str]:
    shed = {name: mwh for name, mwh in unserved.items() if mwh >= _NOTICEABLE_MWH}
    if shed:
        amounts = ", ".join(f"{mwh:,.1f} MWh under {name}" for name, mwh in shed.items())
        yield f"Load was shed{when}: {amounts}{'; none under the rest' * (len(shed) < len(unserved))}."
    elif unserved:
        yield "No load was shed."
