"""The effort that a command's options ask for."""

from argparse import Namespace
from dataclasses import replace

from ucsim.policies.effort import DEFAULT_EFFORT, Effort


def effort_of(options: Namespace) -> Effort:
    return replace(options.base_effort or DEFAULT_EFFORT, level=options.effort)
