"""A tie line, demand response, a load that bids, or a generator with no commitment."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ucsim.model.fields import Record, Series


class MwRange(Record):
    minimum: Series = 0.0
    maximum: Series

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_range(self.minimum, self.maximum)
        return self


class Market(MwRange):
    """The MW that come in cost the price. Below 0 they are a sale."""

    price: Series
    bus: str | None = None


def check_range(minimum: Series, maximum: Series) -> None:
    """Series of the wrong length are left to the case, which knows the right one."""
    count = min((len(end) for end in (minimum, maximum) if isinstance(end, tuple)), default=1)
    least, most = (np.resize(end, count) for end in (minimum, maximum))
    for t in np.flatnonzero(least > most):
        raise ValueError(f"the minimum {least[t]:g} is above the maximum {most[t]:g}{f' in period {t}' * (count > 1)}")
