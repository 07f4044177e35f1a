"""The notes that make up an import's closing account."""

from typing import Literal, Self

Topic = Literal["used", "ignored", "units"]


class AccountNote(str):
    """A note on the columns that were used or ignored, or on a unit of measurement that was assumed."""

    topic: Topic

    def __new__(cls, topic: Topic, text: str) -> Self:
        entry = super().__new__(cls, text)
        entry.topic = topic
        return entry

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)  # a copy, as for a worker, is a plain note
