"""Dates and times, as loggers and spreadsheets write them."""

import re
from collections.abc import Collection
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dateutil import parser

from gaugeplan_core.errors import InvalidInputError

DAY_S = 86400
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}(?!\d)")
_ELAPSED = re.compile(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?|(\d{1,4}(?:[.,]\d+)?)(?:e0)?")
_EXCEL_DAYS = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?(?:e0)?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_CLOCK = re.compile(
    r"(\d\d?)(?:(?:[:.,]| ?h ?)?([0-5]\d)(?:[:.]([0-5]\d)(?:[.,]\d+)?)?)?"
    r" ?(?:([ap])\.? ?m?\.?|h|hrs?|uhr)?",
    re.I | re.ASCII,
)
# With fewer digits, only what cannot be hours and minutes: 0.25 may be 6:00 or 0:25.
_PART_OF_DAY = re.compile(r"0[.,](\d{3,}|[6-9]\d)(e0)?", re.ASCII)
_DATE_AND_CLOCK = re.compile(r"(\d{1,4}[./-]\w{1,3}[./-]\d{1,4}),? (.+)", re.ASCII)
# A stamp has a full date if parsing gives the same result with either default date.
_FILLERS = (datetime(2001, 1, 1), datetime(2002, 2, 2))

Stamp = datetime | timedelta  # on the local wall clock, or since the model's start


def zone(name: str) -> tzinfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise InvalidInputError(
            f"{name!r} is no time zone: give one such as Europe/London or UTC."
        ) from None


def read_stamps(
    texts: Collection[str], local: tzinfo | None, written_in: tzinfo | None = None
) -> dict[str, Stamp]:
    """Return what each text of one column stands for. Those that are no time are left out."""
    day_first = _day_first(texts)
    stamps: dict[str, Stamp] = {}
    for text in texts:
        if elapsed := _ELAPSED.fullmatch(text):
            hours, minutes, seconds, decimal = (
                float((part or "0").replace(",", ".")) for part in elapsed.groups()
            )
            stamps[text] = timedelta(
                seconds=round(3600 * (hours + decimal) + 60 * minutes + seconds)
            )
        elif moment := _moment(text, day_first):
            moment = moment if moment.tzinfo else moment.replace(tzinfo=written_in)
            stamps[text] = (
                moment.astimezone(local) if local and moment.tzinfo else moment
            ).replace(tzinfo=None)
    return stamps


class TimeOfDay(NamedTuple):
    clock_s: int
    dates: frozenset[date] = frozenset()  # none if it has none, and two for such as 03/04/2024


def read_time_of_day(text: str, local: tzinfo | None) -> TimeOfDay | None:
    """Read a clock time as a person or a spreadsheet writes it, with or without a date."""
    text = " ".join(text.split())
    if _PART_OF_DAY.fullmatch(text):
        return TimeOfDay(round(DAY_S * float(text.replace(",", "."))) % DAY_S)
    if (clock_s := _clock_s(text)) is not None:
        return TimeOfDay(clock_s)
    if (dated := _DATE_AND_CLOCK.fullmatch(text)) and (clock_s := _clock_s(dated[2])) is not None:
        text = f"{dated[1]} {time(clock_s // 3600, clock_s // 60 % 60, clock_s % 60)}"
    if ":" not in text and not _EXCEL_DAYS.fullmatch(text):
        return None
    found = [moment for day_first in (True, False) if (moment := _moment(text, day_first))]
    if (parts := _DAY_AND_MONTH.match(text)) and parts[2] == ".":
        del found[1:]
    found = [moment.astimezone(local) if local and moment.tzinfo else moment for moment in found]
    if not found:
        return None
    # A spreadsheet gives a bare time the first day of its calendar.
    dates = frozenset(moment.date() for moment in found if moment.year > 1904)
    return TimeOfDay(3600 * found[0].hour + 60 * found[0].minute + found[0].second, dates)


def _clock_s(text: str) -> int | None:
    if not (match := _CLOCK.fullmatch(text)) or re.fullmatch(r"0[.,](?!00)\d\d", text):
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    clock_s = 3600 * hour + 60 * minute + second
    return clock_s % DAY_S if clock_s <= DAY_S else None


def _moment(text: str, day_first: bool) -> datetime | None:
    if _EXCEL_DAYS.fullmatch(text):
        return _EXCEL_EPOCH + timedelta(seconds=round(86400 * float(text.replace(",", "."))))
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        day_first = day_first and bool(_DAY_AND_MONTH.match(text))
    try:
        first, second = (
            parser.parse(text, default=filler, dayfirst=day_first) for filler in _FILLERS
        )
    except (ValueError, OverflowError):
        return None
    return first if first == second else None


def _day_first(texts: Collection[str]) -> bool:
    dates = {match[0]: match for text in texts if (match := _DAY_AND_MONTH.match(text))}.values()
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    unclear = [date[0] for date in dates if int(date[1]) != int(date[3])]
    if day_first == month_first and unclear:
        raise InvalidInputError(
            f"the date {unclear[0]} may have its day or its month first, and the rest of the "
            "column does not settle it. Write the dates as 2024-03-01."
        )
    return day_first
