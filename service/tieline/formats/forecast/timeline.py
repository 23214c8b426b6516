"""When each row of a table begins to hold.

A row's time is a moment, a date beside a clock time, or a date beside the number of an hour or a period. It
may mark the start of the row's interval or its end.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import pairwise

from tieline.errors import InputError
from tieline.formats.forecast import times
from tieline.formats.forecast.cells import Table
from tieline.formats.forecast.columns import TIME_ROLES, word_of
from tieline.formats.forecast.options import TableOptions

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_NUMBER = re.compile(r"(?:HE ?|H)?(\d{1,3})(?:[.,]0)?", re.IGNORECASE)
_RANGE = re.compile(r"(.*?(\d\d?):(\d\d)) ?(?:[-–]|to) ?(?:\S{8,10}[ T])?(\d\d?):(\d\d)")
_MIDNIGHT = re.compile(r"(?<![\d:.+-])(00?|24):00(?::00)?(?![\d:])")
_NAMED_MINUTES = {"halfhour.*": 30, "quarter.*|ptu|isp": 15, r".*(hour|hr).*|stunde|h?ora|he.*|hb": 60}
_USUAL_MINUTES = (60, 30, 15, 10, 5)
_SETTLEMENT_MINUTES = 30


class Timeline:
    def __init__(
        self, table: Table, roles: Mapping[str, int], options: TableOptions, now: datetime, aside: str
    ) -> None:
        """`aside` is the text around the table, and in columns that are not read."""
        self._table, self._options, self._now = table, options, now
        self.remarks: list[str] = []
        self._role = next((role for role in ("start", "time", "end", "count") if role in roles), "date")
        self.is_timed = self._role in roles
        self._heading = table.headings[roles[self._role]] if self.is_timed else ""
        self._labels = [
            tuple(cells[k] for role, k in roles.items() if role not in TIME_ROLES) for _, cells in table.rows
        ]
        self._days, clocks, issues = (
            self._column(roles.get(role)) for role in ("date", self._role, "issued_at")
        )
        if "count" in roles and self._role == "time" and all(map(times.is_a_day, clocks)):
            self._role, self._heading = "count", table.headings[roles["count"]]
            self._days, clocks = clocks, self._column(roles["count"])
        elif self._role == "count" and any(":" in day.removesuffix("T00:00:00") for day in self._days):
            self._role, self._heading = "date", table.headings[roles["date"]]
        self._days = [day.removesuffix("T00:00:00") for day in self._days]
        clocks = _with_colons(clocks) if "date" in roles else clocks
        self._clocks = _range_starts(clocks) if self._role != "date" else [""] * len(clocks)
        order = options.date_order or times.date_order(sorted({*self._days, *self._clocks, *issues}))
        dated = " ".join(table.headings[k] for role, k in roles.items() if role in TIME_ROLES)
        zone = times.zone_of(dated, options.timezone)
        mentioned = times.zone_mentioned(aside)
        self.instants = cache(partial(times.instants, order=order, zone=zone, mentioned=mentioned))
        if options.interval_minutes is not None and not 0 < options.interval_minutes <= _DAY / timedelta(
            minutes=1
        ):
            raise InputError("--interval-minutes must be over 0, and a day at most")

    def starts(self, rows: list[int]) -> dict[int, datetime]:
        """For the rows at these positions."""
        if not (self.is_timed and rows):
            return dict.fromkeys(rows, self._now)
        undated = [k for k in rows if not (self._days[k] or times.looks_like_date(self._clocks[k]))]
        if undated and self._days[rows[0]]:
            raise self._error(undated[0], "it has a power and no date; fill the date in on every row")
        numbers = {k: _NUMBER.fullmatch(self._clocks[k]) for k in rows}
        is_hour_ending = self._role == "end" and self._named_length() == _HOUR
        if is_hour_ending and all(
            self._days[k] and re.fullmatch(r"\d\d?:00(:00)?", self._clocks[k]) for k in rows
        ):
            numbers = {k: _NUMBER.match(self._clocks[k]) for k in rows}
        if all(self._days[k] and numbers[k] for k in rows):
            return self._numbered({k: int(found[1]) for k, found in numbers.items() if found})
        if all(numbers.values()):
            raise InputError(f"its {self._heading!r} needs a date beside it, in a column headed date")
        if self._role == "count" and all(self._days[k] for k in rows) and any(numbers.values()):
            odd = next(k for k in rows if not numbers[k])
            raise self._error(
                odd, f"its {self._heading} must be a whole number, not {self._clocks[odd][:40]!r}"
            )
        stamps = self._stamps(rows)
        moments = self._moments(stamps)
        return self._from_ends(moments) if self._marks_ends(stamps) else moments

    def _column(self, column: int | None) -> list[str]:
        return ["" if column is None else cells[column] for _, cells in self._table.rows]

    def _stamps(self, rows: list[int]) -> dict[int, str]:
        """Date and clock together. A midnight that closes the rows of its own date is that date's 24:00."""
        stamps = {}
        clocks_of_day: dict[tuple[str, tuple[str, ...]], list[str]] = defaultdict(list)
        for k in rows:
            day, clock = self._days[k], self._clocks[k]
            if not (day and clock) or times.looks_like_date(clock):
                stamps[k] = clock or day
                continue
            earlier = clocks_of_day[day, self._labels[k]]
            is_rising = (
                len(earlier) > 1
                and earlier[0].zfill(5) < earlier[-1].zfill(5)
                and not _MIDNIGHT.match(earlier[0])
            )
            stamps[k] = f"{day} {'24:00' if is_rising and _MIDNIGHT.fullmatch(clock) else clock}"
            earlier.append(clock)
        return stamps

    def _moments(self, stamps: Mapping[int, str]) -> dict[int, datetime]:
        """In the hour that the clocks repeat, a time listed twice is the first and then the second."""
        listings = Counter((stamp, self._labels[k]) for k, stamp in stamps.items())
        listed: Counter[tuple[str, tuple[str, ...]]] = Counter()
        choices = {k: self._instants_in(k, stamp) for k, stamp in stamps.items()}
        is_newest_first = choices[min(stamps)][0] > choices[max(stamps)][0]
        moments = {}
        for k, stamp in stamps.items():
            label = stamp, self._labels[k]
            if len(choices[k]) > 1 and listings[label] != len(choices[k]):
                raise self._error(
                    k,
                    f"{stamp!r} comes twice, as the clocks go back; "
                    "write its offset, or give one for the whole table, as in --timezone +01:00",
                )
            moments[k] = choices[k][(listed[label] + is_newest_first) % len(choices[k])]
            listed[label] += 1
        return moments

    def _marks_ends(self, stamps: Mapping[int, str]) -> bool:
        if self._role in ("start", "end") or self._options.time_marks:
            return self._role == "end" or (self._role != "start" and self._options.time_marks == "end")
        midnights = {k: int(found[1]) for k, stamp in stamps.items() if (found := _MIDNIGHT.search(stamp))}
        if len(set(stamps.values())) > 1 and set(midnights.values()) == {24}:
            self.remarks.append(
                "its times run to 24:00, so each is taken to end its interval; see --time-marks"
            )
            return True
        if max(stamps) in midnights and min(stamps) not in midnights and len(set(stamps.values())) > 2:
            self.remarks.append(
                "its last time is midnight; if times end their intervals, give --time-marks end"
            )
        return False

    def _from_ends(self, ends: Mapping[int, datetime]) -> dict[int, datetime]:
        """An interval is as long as the way to its nearer neighbour, so a missing row stretches none."""
        if length := self._given_length() or self._named_length():
            return {k: end - length for k, end in ends.items()}
        series: dict[tuple[str, ...], set[datetime]] = defaultdict(set)
        for k, end in ends.items():
            series[self._labels[k]].add(end)
        everywhere, lengths = (
            _lengths(set(ends.values())),
            {label: _lengths(own) for label, own in series.items()},
        )
        if not everywhere:
            raise InputError(
                "its one time marks the end of an interval; give its length with --interval-minutes"
            )
        return {k: end - (lengths[self._labels[k]] or everywhere)[end] for k, end in ends.items()}

    def _numbered(self, numbers: Mapping[int, int]) -> dict[int, datetime]:
        length = self._given_length() or self._named_length() or self._length_of_a_period(numbers)
        first = self._first_number(set(numbers.values()))
        last_of_day: dict[str, int] = defaultdict(int)
        for k, number in numbers.items():
            last_of_day[self._days[k]] = max(last_of_day[self._days[k]], number)
        starts, by_the_clock = {}, {}
        for k, number in numbers.items():
            day, elapsed = self._days[k], (number - first) * length
            midnight, next_midnight = (
                self._instants_in(k, f"{day} {clock}")[0] for clock in ("00:00", "24:00")
            )
            day_length, counted = next_midnight - midnight, (last_of_day[day] - first + 1) * length
            # On a day on which the clocks change, hours go by the clock unless they count up to its length.
            if length == _HOUR and counted != day_length and timedelta(0) <= elapsed < _DAY:
                by_the_clock[k] = f"{day} {number - first}:00"
            elif timedelta(0) <= elapsed < day_length:
                starts[k] = midnight + elapsed
            else:
                raise self._error(
                    k,
                    f"{day} has no {self._heading} {number}; give --interval-minutes, "
                    "or if the table keeps one offset all year, --timezone +01:00 or the like",
                )
        return starts | (self._moments(by_the_clock) if by_the_clock else {})

    def _first_number(self, numbers: set[int]) -> int:
        """That of a day's first interval."""
        if self._role in ("start", "end") and self._named_length():
            return int(self._role == "end")
        if 0 in numbers:
            return 0
        if self._options.time_marks:
            return int(self._options.time_marks == "end")
        if max(numbers) >= _DAY / _HOUR or "period" in self._heading.lower() or self._role == "end":
            return 1
        if self._role == "count" and self._named_length() != _HOUR:
            return 1
        raise InputError(
            f"its hours include neither 0 nor 24, so {min(numbers)} could be the hour that starts at "
            f"{min(numbers)}:00 or the one that ends then; give --time-marks start or --time-marks end"
        )

    def _given_length(self) -> timedelta | None:
        minutes = self._options.interval_minutes
        return timedelta(minutes=minutes) if minutes else None

    def _named_length(self) -> timedelta | None:
        word = word_of(self._heading)
        return next(
            (timedelta(minutes=m) for name, m in _NAMED_MINUTES.items() if re.fullmatch(name, word)), None
        )

    def _length_of_a_period(self, numbers: Mapping[int, int]) -> timedelta:
        """From the count of a whole day's periods, which a change of the clocks moves by an hour's worth."""
        count = max(numbers.values()) + (0 in numbers.values())
        is_settlement = re.match(r"settlement|trading|sp\b", self._heading.lower()) and count <= 50
        if is_settlement and (count > 25 or len({self._days[k] for k in numbers}) == 1):
            self.remarks += (
                [] if count >= 46 else ["its periods are taken for half hours; see --interval-minutes"]
            )
            return timedelta(minutes=_SETTLEMENT_MINUTES)
        for minutes in _USUAL_MINUTES:
            if count * minutes / 60 in (23, 24, 25):
                return timedelta(minutes=minutes)
        if self._role != "count" and count <= _DAY / _HOUR:
            return _HOUR
        raise InputError(f"its {self._heading!r} does not run through a whole day; give --interval-minutes")

    def _instants_in(self, position: int, stamp: str) -> list[datetime]:
        if not stamp:
            raise self._error(position, "it has a power and no time; fill the time in on every row")
        try:
            return self.instants(stamp)
        except InputError as error:
            raise self._error(position, str(error)) from None

    def _error(self, position: int, complaint: str) -> InputError:
        return InputError(f"row {self._table.rows[position][0]}: {complaint}")


def _with_colons(clocks: list[str]) -> list[str]:
    """Times such as 1830, and ranges of whole hours such as 18-19, as clock times."""
    written = set(clocks) - {""}
    if all(re.fullmatch(r"\d\d? ?[-–] ?\d\d?", clock) for clock in written):
        return [re.sub(r"\d+", r"\g<0>:00", clock) for clock in clocks]
    if any(len(clock) == 4 for clock in written) and all(re.fullmatch(r"\d{1,4}", c) for c in written):
        return [clock and f"{clock[:-2]:0>2}:{clock[-2:]:0>2}" for clock in clocks]
    return clocks


def _range_starts(clocks: list[str]) -> list[str]:
    """The starts of ranges such as 18:00-18:15. One by one, they could not be told from offsets."""
    ranges = [_RANGE.fullmatch(clock) for clock in set(clocks) - {""}]
    if not (ranges and all(ranges)) or any(re.search(r"\dT\d", clock) for clock in clocks):
        return clocks
    minutes = [(60 * (int(r[4]) - int(r[2])) + int(r[5]) - int(r[3])) % (24 * 60) if r else 0 for r in ranges]
    have_one_length = len(set(minutes)) == 1 and len({r[4] + r[5] for r in ranges if r}) > 1
    are_ranges = have_one_length or all(0 < length <= 60 for length in minutes)
    return [_RANGE.sub(r"\1", clock) for clock in clocks] if are_ranges else clocks


def _lengths(ends: set[datetime]) -> dict[datetime, timedelta]:
    ordered = sorted(ends)
    gaps = [later - earlier for earlier, later in pairwise(ordered)]
    return {end: min(gaps[max(k - 1, 0) : k + 1]) for k, end in enumerate(ordered)} if gaps else {}
