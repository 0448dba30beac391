"""Dates that were written as text."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError
from stratalens.core.results.notes import Notes

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_MONTH = "|".join(_MONTHS)
_CLOCK = (
    r"(?:[T :]\s*(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?\s*(?P<half>[AP]M)?"
    r"\s*(?:Z|UTC|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_YEAR = r"(?P<c>\d{4}|\d\d)"
_FORMS = [
    (order, re.compile(pattern + _CLOCK, re.IGNORECASE | re.ASCII))
    for order, pattern in (
        ("ymd", r"(?P<a>\d{4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d\d?)"),
        (None, rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_YEAR}"),
        ("dmy", rf"(?P<a>\d\d?)[-/. ]{{0,2}}(?P<b>{_MONTH})[-/., ]{{0,2}}{_YEAR}"),
        ("mdy", rf"(?P<a>{_MONTH})[-/. ]{{1,2}}(?P<b>\d\d?)[-/, ]{{1,2}}{_YEAR}"),
    )
]


class _Written(NamedTuple):
    """`order` is None where the form of a date does not show it."""

    order: str | None
    parts: re.Match[str]

    def year(self, order: str) -> str:
        return self.parts["abc"[(self.order or order).index("y")]]

    def moment(self, order: str) -> datetime | None:
        parts = self.parts
        field = dict(zip(self.order or order, parts.group("a", "b", "c"), strict=True))
        year, hour = int(field["y"]), int(parts["hour"] or 0)
        if len(field["y"]) == 2:
            year += 1900 if year >= 69 else 2000
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
        zone = timedelta(hours=int(parts["zone_hours"] or 0), minutes=int(parts["zone_minutes"] or 0))
        rest = timedelta(seconds=float(parts["second"] or 0)) + (zone if parts["sign"] == "-" else -zone)
        month = int(_MONTHS.get(field["m"].lower(), field["m"]))
        try:
            moment = datetime(year, month, int(field["d"]), hour, int(parts["minute"] or 0), tzinfo=UTC)
            return (moment + rest).replace(tzinfo=None)
        except (ValueError, OverflowError):
            return None


def _written(text: str) -> _Written | None:
    for order, form in _FORMS:
        if parts := form.fullmatch(text.strip()):
            return _Written(order, parts)
    return None


def look_like_dates(texts: Sequence[object] | pd.Index) -> bool:
    """Whether at least half of some distinct values have the form of a date."""
    sample = texts[:: len(texts) // 50] if len(texts) >= 100 else texts
    sample = sample.tolist() if isinstance(sample, pd.Index) else sample
    return 2 * sum(_written(str(text)) is not None for text in sample) >= max(len(sample), 1)


def parse_dates(texts: Sequence[str], name: str, order: str | None, notes: Notes) -> np.ndarray:
    """The moment that each text spells, or NaT. With no `order`, the texts must leave only one possible."""
    written = [_written(text) for text in texts]
    found = [each for each in written if each]
    open_ones = [each for each in found if each.order is None]
    if open_ones and (fixed := next((each for each in found if each.order), None)):
        mixed = (
            f"Column {name!r} has dates in two forms, {fixed.parts[0]!r} and {open_ones[0].parts[0]!r}. "
            "A spreadsheet may have swapped the day and month of those that it converted"
        )
        if order is None:
            raise InputError(
                f"{mixed}.", "Check them, then pass date_order='dmy' to read_table, or else 'mdy'."
            )
        notes.warn("mixed-dates", f"{mixed}: check them.")
    if open_ones and order is None:
        order = _only_order(open_ones, name)
        notes.remark(
            "date-order", f"The dates in {name!r} were read {ORDERS[order]}, as the other order does not fit."
        )
    order = order or "ymd"
    if any(len(each.year(order)) == 2 for each in found):
        notes.remark("two-digit-years", f"Two-digit years in {name!r} were read as 1969 to 2068.")
    return np.array([each.moment(order) if each else None for each in written], dtype="datetime64[us]")


def _only_order(dates: list[_Written], name: str) -> str:
    remedy = (
        "Pass date_order='dmy' to read_table, or else 'mdy' or 'ymd'. "
        "If the values are categories, write factor(...)."
    )
    if short := next((each for each in dates if len(each.parts["c"]) == 2), None):
        raise InputError(f"In column {name!r}, {short.parts[0]!r} does not show which is the year.", remedy)
    readings = [(each.parts[0], each.moment("dmy"), each.moment("mdy")) for each in dates]
    day_first = [text for text, dmy, mdy in readings if dmy and not mdy]
    month_first = [text for text, dmy, mdy in readings if mdy and not dmy]
    if day_first and month_first:
        raise InputError(
            f"Column {name!r} has the day first in {day_first[0]!r} but the month first in "
            f"{month_first[0]!r}.",
            "Write all its dates one way.",
        )
    for text, dmy, mdy in [] if day_first or month_first else readings:
        if dmy != mdy:
            raise InputError(
                f"In column {name!r}, {text!r} could mean {dmy:%d %B %Y} or {mdy:%d %B %Y}.", remedy
            )
    return "mdy" if month_first else "dmy"
