"""Dates and times, as loggers and spreadsheets write them."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser

from gaugeplan_core.errors import InvalidInputError

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}(?!\d)")
_ELAPSED = re.compile(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?|(\d{1,4}(?:[.,]\d+)?)(?:e0)?")
_EXCEL_DAYS = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?(?:e0)?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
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
