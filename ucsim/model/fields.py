"""The base of every record in a case, and the kinds of number that records hold."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1e15)]
Count = Annotated[int, Field(ge=0, le=10**9)]


class Record(BaseModel):
    """Immutable and validated. Unknown keys are errors, so that a typo never changes a result silently."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)
