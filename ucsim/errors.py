"""The failures that a user can act on. The command line prints them without a traceback."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or policy is wrong; the message names the cause.

    It is a `ValueError`. The command line prints the message and exits with code 2.

    Example:
        >>> import ucsim
        >>> try:
        ...     ucsim.load_case("ten-units")
        ... except ucsim.InputError as error:
        ...     print(error)
        ten-units: no such file or built-in case; did you mean ten-unit?
    """


class NoSolutionError(RuntimeError):
    """The case is infeasible, or no schedule was found in the time allowed; the message says which.

    It is a `RuntimeError`. The command line prints the message and exits with code 3.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=2)
        >>> overloaded = case.model_copy(update={"demand": (700.0, 9000.0), "imbalance": None})
        >>> try:
        ...     ucsim.plan(overloaded, workers=0)
        ... except ucsim.NoSolutionError as error:
        ...     print("period 1" in str(error))
        True
    """


class CaseWarning(UserWarning):
    """The input is usable, but probably not what was meant."""


class FalseBoundError(RuntimeError):
    """A bound lay above a cost that was achieved. That is a fault in ucsim or a solver, not in the input."""


class WorkerLostError(RuntimeError):
    """The same piece of work killed one worker after another."""


def did_you_mean(name: str, known: Iterable[str], otherwise: str = "", shown: Callable[[str], str] = repr) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the advice `otherwise`."""
    close = get_close_matches(name, known, n=1)
    advice = f"did you mean {shown(close[0])}?" if close else otherwise
    return f"; {advice}" if advice else ""


def require_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
