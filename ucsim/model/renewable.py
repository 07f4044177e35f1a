"""A renewable generator, with PGLib-UC's field names."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ucsim.arrays import Floats
from ucsim.model.fields import NonNegative, Record, check_ordered


class RenewableUnit(Record):
    """Free output anywhere between a minimum and a maximum that vary by period."""

    name: str | None = None
    bus: str | None = None
    power_output_minimum: tuple[NonNegative, ...]
    power_output_maximum: tuple[NonNegative, ...]
    """With `levels`, this is the forecast."""
    levels: tuple[tuple[NonNegative, ...], ...] | None = None
    """The MW available by [period, state of the demand chain], if that is uncertain."""

    def range_by_state(self) -> tuple[Floats, Floats]:
        """The least and the most MW by [period, state]. Without `levels` there is one column, for all states."""
        most = np.array(self.power_output_maximum)[:, None] if self.levels is None else np.array(self.levels)
        return np.minimum(np.array(self.power_output_minimum)[:, None], most), most

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_ordered("power_output_minimum", self.power_output_minimum, self.power_output_maximum)
        return self
