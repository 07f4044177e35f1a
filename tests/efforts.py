"""Less effort than a user gets, for tests that judge something other than how good a policy is."""

from dataclasses import replace

import ucsim
from ucsim.policies.effort import Effort

# Most tiny cases have a wide gap. They still go through every stage, in fewer steps.
BRIEF = Effort(
    tuning_paths=(4, 6),
    rounding_strengths=(0.2, 0.8),
    measuring_steps=4,
    status_steps=8,
    timings=1,
    timing_steps=2,
    foreseeing_steps=3,
    foreseeing_stages=0,
    swaps=2,
)
UNTUNED = replace(BRIEF, searches_settings=False, rehearsed_days=1)
ROUGH = replace(UNTUNED, dual_calls=10, searches_plans=False, scenarios=2, cut_rounds=1)


def with_effort(job, base):
    """The job at this effort. A whole number for `effort` only sets its level."""

    def run(*arguments, effort=base, **options):
        return job(*arguments, effort=effort if isinstance(effort, Effort) else replace(base, level=effort), **options)

    return run


evaluate, train = with_effort(ucsim.evaluate, BRIEF), with_effort(ucsim.train, BRIEF)
