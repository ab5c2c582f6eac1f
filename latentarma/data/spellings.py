"""The ways in which a time is written as text, as patterns for it in lower case."""

import re

import numpy as np
import pandas as pd

from latentarma.data.cells import is_value
from latentarma.data.words import month_number
from latentarma.errors import listing

MONTH = r"(?P<name>[^\W\d_]{3,})\.?"
YEAR = r"(?P<year>\d{4})"
WEEKDAY = r"(?:[^\W\d]+\.?,? )?"
CLOCK = r"(?:[ t,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?))?"
ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ t].*)?"
OFFSET = r"(?<=\d) ?(?:Z|UTC|(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)$"
MARKS = {"week": "(?:k?w|wk|week)", "quarter": "(?:[qtk]|qtr|quarter)", "half-year": "[hs]"}
MARKED = {
    unit: (rf"{YEAR}[-/ ]?{mark} ?(?P<part>\d\d?)(?:-[1-7])?", rf"{mark} ?(?P<part>\d\d?)[-/, ]+{YEAR}")
    for unit, mark in MARKS.items()
} | {"month": (rf"{YEAR}[- ]?m(?P<part>\d\d?)",)}
SEASON = rf"{YEAR}[-/–](?P<next>\d{{4}}|\d\d)"
PARTS_OF_YEAR = (rf"{YEAR}[-/._ ](?P<part>\d{{1,3}})", rf"(?P<part>\d\d?)[-/. ]{YEAR}")
NAMED_MONTHS = (
    rf"{MONTH}[-/ ]*(?P<year>\d{{4}}|\d\d)",
    rf"{YEAR}[-/ ]*{MONTH}(?:[-/ ]+(?P<day>\d\d?))?",
    rf"{WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?[-/ ]*{MONTH}[-/, ]*(?P<year>\d{{4}}|\d\d){CLOCK}",
    rf"{WEEKDAY}{MONTH}[-/ ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d){CLOCK}",
)
THREE_NUMBERS = rf"(?P<first>\d{{1,4}})[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<third>\d{{4}}|\d\d?){CLOCK}"
WITHOUT_YEAR = (
    rf"{WEEKDAY}\d\d?(?:st|nd|rd|th|er|\.)?[-/ ]*{MONTH}{CLOCK}",
    rf"{WEEKDAY}{MONTH}[-/ ]*\d\d?(?:st|nd|rd|th)?{CLOCK}",
    rf"\d\d?[-/.]\d\d?\.?{CLOCK}",
)
TIME_OF_DAY = r"(?P<clock>\d{1,2}:\d\d(?::\d\d)?)"
FREQUENCIES = {
    "years": (YEAR,),
    "quarters": MARKED["quarter"],
    "months": (*MARKED["month"], rf"{YEAR}-\d\d", rf"{YEAR}[-/ ]*{MONTH}", NAMED_MONTHS[0]),
    "weeks": MARKED["week"],
    "days": (ISO_DATE, THREE_NUMBERS),
}


def unnamed(pattern: str) -> str:
    return f"(?:{re.sub(r'[(][?]P<[a-z]+>', '(?:', pattern)})"


def mixed_frequencies(column: pd.Series) -> str | None:
    """A sentence, if the column holds times of more than one frequency, such as years and then their quarters."""
    if column.dtype.kind != "O" or not is_value(str(column.iloc[0])):
        return None
    text = (
        pd.concat([column.iloc[:500], column.iloc[500 :: len(column) // 500 + 1]])
        .astype(str)
        .str.lower()
        .astype(object)
    )
    matches = {name: text.str.fullmatch("|".join(map(unnamed, forms)), na=False) for name, forms in FREQUENCIES.items()}
    found = [f"{name} (from row {rows.idxmax()})" for name, rows in matches.items() if rows.any()]
    if len(found) < 2 or np.mean(np.any(list(matches.values()), axis=0)) < 0.9:
        return None
    return f"Column '{column.name}' mixes frequencies: {listing(found)}. Keep the rows of one of them."


def last_unit(cell: str) -> str | None:
    """The smallest unit that a date gives. A fraction of a second is an instant."""
    clock = re.search(r"\d:\d\d(?P<seconds>:\d\d)?(?P<fraction>\.\d)?", cell)
    if clock is None:
        return "hour" if re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d", cell) else "day"
    if clock["fraction"]:
        return None
    return "second" if clock["seconds"] else "minute"


def lacks_year(cell: str) -> bool:
    """As 1-Apr, April 1 and 1/4 do."""
    for pattern in WITHOUT_YEAR:
        if date := re.fullmatch(pattern, cell.strip().lower()):
            return "name" not in date.groupdict() or month_number(date["name"]) > 0
    return False
