"""A quick check of a user's policy, before a long evaluation."""

from ucsim.model.case import Case
from ucsim.policies.episode import Episode, PolicyError, describe, run_episode
from ucsim.policies.plugins.by_name import importable
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.events import Episodes
from ucsim.sim.simulator import Simulator


def check_policy(case: Case, recipe: Recipe) -> list[str]:
    """Raises if the policy cannot run. Returns remarks on what would make its results hard to trust."""
    with importable([recipe]):
        return _remarks(case, recipe)


def _remarks(case: Case, recipe: Recipe) -> list[str]:
    try:
        policy = recipe(case)
    except (Exception, SystemExit) as error:
        raise PolicyError(f"the policy cannot be built: {describe(error)}") from error
    simulator = Simulator(case)
    episodes = Episodes.sample(case, 0, 2)

    def play(number: int, control: Control) -> Episode:
        try:
            return run_episode(simulator, policy, episodes[number], control)
        except PolicyError as error:
            raise PolicyError(f"the policy fails under {control} control in episode {number}, {error}") from error

    first = play(0, "full")
    play(1, "commitment")
    again = play(0, "full")
    remarks = []
    if again.cost != first.cost:
        remarks.append("the same episode cost something else the second time: seed it and clear its memory in reset()")
    if first.overrides:
        remarks.append(f"{first.overrides} of its requests in one episode were overridden by the units' rules")
    return remarks
