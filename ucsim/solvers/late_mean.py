"""The mean of an ascent's last iterates, which settles where the iterates themselves still chatter."""

from ucsim.arrays import Floats


class LateMean:
    """Of several arrays at once. The k-th iterate that is added counts k times."""

    def __init__(self) -> None:
        self._sums: list[Floats] = []
        self._count = self._weight = 0

    def add(self, *parts: Floats) -> None:
        self._count += 1
        self._weight += self._count
        weighted = [self._count * part for part in parts]
        self._sums = [a + b for a, b in zip(self._sums, weighted, strict=True)] if self._sums else weighted

    @property
    def parts(self) -> list[Floats]:
        return [total / self._weight for total in self._sums]
