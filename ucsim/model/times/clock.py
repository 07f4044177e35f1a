"""The clock on which a user writes times, beside the standard time on which a recording counts its hours."""

from bisect import bisect_right
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from ucsim.errors import InputError

_EPOCH = datetime(1970, 1, 1)
_HOUR = timedelta(hours=1)


class Clock(NamedTuple):
    """Hours count from 1970, on standard time."""

    changes: tuple[float, ...] = ()
    """The hours at which it is put forward or back."""
    ahead: tuple[float, ...] = (0.0,)
    """By how many hours it is ahead of standard time: before the first change, and after each."""
    utc_offset: float | None = None
    """Standard time's hours ahead of UTC, if the source says."""

    def hour_of(self, moment: datetime) -> float:
        """Of a time that occurs twice, the first. A time with an offset is taken as written if the source has none."""
        written, offset = (moment.replace(tzinfo=None) - _EPOCH) / _HOUR, moment.utcoffset()
        if offset is not None and self.utc_offset is not None:
            return written - offset / _HOUR + self.utc_offset
        hours = [written - ahead for ahead in set(self.ahead) if self._ahead_at(written - ahead) == ahead]
        if not hours:
            raise InputError(f"there is no {moment:%Y-%m-%d %H:%M}, since the clocks go forward then")
        return min(hours)

    def moment_of(self, hour: float) -> datetime:
        ahead = self._ahead_at(hour)
        zone = None if self.utc_offset is None else timezone((self.utc_offset + ahead) * _HOUR)
        return (_EPOCH + (hour + ahead) * _HOUR).replace(tzinfo=zone)

    def _ahead_at(self, hour: float) -> float:
        return self.ahead[bisect_right(self.changes, hour)]


class Now(NamedTuple):
    clock: Clock
    hour: int

    def hours_until(self, moment: datetime) -> float:
        return self.clock.hour_of(moment) - self.hour

    def written(self, hours_ahead: int) -> str:
        """In ISO 8601, with its offset from UTC if that is known."""
        return self.clock.moment_of(self.hour + hours_ahead).isoformat(timespec="minutes")
