"""The base of every record in a case, and the kinds of number that records hold."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag

from ucsim.arrays import Floats

Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1e15)]
Count = Annotated[int, Field(ge=0, le=10**9)]


def number_or_series(value: Any) -> str:
    """Tells pydantic which of the two a value is meant to be, so that it reports errors for that one."""
    return "<series>" if isinstance(value, list | tuple) else "<number>"


Series = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[tuple[Number, ...], Tag("<series>")], Discriminator(number_or_series)
]
"""One number for all periods, or one for each."""
NonNegativeSeries = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[tuple[NonNegative, ...], Tag("<series>")],
    Discriminator(number_or_series),
]


def in_period(series: Series, period: int) -> float:
    return series[period] if isinstance(series, tuple) else series


def by_period(series: Series, periods: int) -> Floats:
    return np.broadcast_to(np.array(series, dtype=float), periods)


class Record(BaseModel):
    """Immutable and validated. Unknown keys are errors, so that a typo never changes a result silently."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A record that an earlier release pickled gets the default of each field that is newer."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            if name not in self.__dict__:
                self.__dict__[name] = field.get_default(call_default_factory=True)


def check_ordered(key: str, lows: tuple[float, ...], highs: tuple[float, ...]) -> None:
    for period, (low, high) in enumerate(zip(lows, highs, strict=False)):
        if low > high:
            raise ValueError(f"{key}[{period}] is {low:g}, above the maximum {high:g}")
