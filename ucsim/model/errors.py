"""The failures that a user can act on. The command line prints them without a traceback."""


class InputError(ValueError):
    """A file, option or policy is wrong; the message names the cause."""


class NoSolutionError(RuntimeError):
    """The case is infeasible, or no schedule was found in the time allowed."""


class CaseWarning(UserWarning):
    """The input is usable, but probably not what was meant."""


class FalseBoundError(RuntimeError):
    """A bound lay above a cost that was achieved. That is a fault in ucsim or a solver, not in the input."""


class WorkerLostError(RuntimeError):
    """The same piece of work killed one worker after another."""


def require_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
