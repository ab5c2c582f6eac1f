"""From columns of text to numbers, yes and no, words and missing values."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from latentarma.data.columns import TRUTH_WORDS
from latentarma.data.notes import note
from latentarma.data.sentinels import declared, note_sentinels
from latentarma.data.words import month_number
from latentarma.errors import InputError, listing
from latentarma.numerics.progress import report

ALWAYS_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat", ".", "?", "\\n", "#nv", "missing"}
# In a column of words these might be categories.
MISSING_NUMBER = ALWAYS_MISSING | {
    *("none", "-", "--", "---", "–", "—", "..", "...", "…", ":", "*", "n.a.", "n.a", "nd", "n.d.", "n/d", "nr", "k.a."),
    *("unknown", "not available", "no data", "#na", "#null!", "#div/0!", "#value!", "#num!", "(blank)"),
    *("#ref!", "#name?", "not applicable", "**", "***", "****", "*****", "******", "----", "-----"),
}


class TypedNumber(str):
    """A cell that a workbook holds as a number, written as Python writes it. Its separators are never in doubt."""

    __slots__ = ()


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    return re.compile(rf"[-+]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d*)?(?:e[-+]?\d+)?", re.ASCII)


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
NUMERIC_DATE = re.compile(r"(?=.*\d\d)(\d{1,4}([-/.:]\d| ?-?(k?w|[qhst])\d|m\d).*|q\d.\d+)|\d/\d|\d\.\d\.")
# "Set 1" is more likely a name than the first of September in Portuguese.
NAMED_DATE = re.compile(
    r"(?=.*\d)(?!(set|out|gen)\W\d$)(\w+,? )??(\d+(st|nd|rd|th)?\W{0,2})?(?P<month>[^\W\d_]{3,})(\W[-\d/,: ]*)?"
)
RULE = re.compile(r"[-_=*~]{3,}")
# As statistical offices mark a number: provisional, estimated, revised, a break in the series, and so on.
FLAGGED = re.compile(r"(?P<number>[-+]?\d[\d.,' ]*?|:)(?P<flag> [bepru]{1,3}| ?[(\[][a-z]{1,2}[)\]]| ?[*†‡#]+)")


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", cell))
        cell = re.sub(r"\s", " ", cell).replace("−", "-")
    return cell.strip()


def _folded(cell: str) -> str:
    """Without case, or the marks by which a spreadsheet keeps a number as text."""
    text = tidy(cell).casefold()
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("–", "-")
    return text[2:-1] if text.startswith('="') else text.removeprefix("'")


def is_number(cell: str) -> bool:
    text = _folded(cell)
    return bool(NUMBER["."].fullmatch(text) or NUMBER[","].fullmatch(text))


def is_date(cell: str) -> bool:
    """Written as a date, month, week or quarter, and not as a number."""
    text = _folded(cell)
    named = NAMED_DATE.fullmatch(text)
    return bool(NUMERIC_DATE.fullmatch(text) or (named and month_number(named["month"]))) and not is_number(cell)


def is_value(cell: str) -> bool:
    """A number, perhaps with a flag, or a date."""
    return is_number(cell) or is_date(cell) or bool(FLAGGED.fullmatch(_folded(cell)))


def is_missing(cell: str, extra: Collection[str] = ()) -> bool:
    return _folded(cell) in MISSING_NUMBER or _folded(cell) in extra


def _distinct(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's place among the distinct ones, and those. A typed 1.125 is not the text 1.125."""
    array = np.empty(len(cells), dtype=object)
    array[:] = cells
    codes, distinct = pd.factorize(array)
    if TypedNumber not in map(type, cells):
        return codes, distinct
    typed = np.array([isinstance(cell, TypedNumber) for cell in cells])
    codes = pd.factorize(2 * codes + typed)[0]
    return codes, array[np.unique(codes, return_index=True)[1]]


class Column:
    """Each distinct cell is looked at once."""

    def __init__(self, name: str, cells: Sequence[str], missing: Collection[str]) -> None:
        self.name = name
        self.missing = missing
        self.codes, self.distinct = _distinct(cells)
        self.typed = np.array([isinstance(cell, TypedNumber) for cell in self.distinct], dtype=bool)
        self.texts = ["" if (text := _folded(cell)) in missing else text for cell in self.distinct]
        self._drop_flags()
        self.absent = np.array([text in MISSING_NUMBER for text in self.texts], dtype=bool)
        self.fits = {
            mark: np.array([bool(NUMBER[mark].fullmatch(text)) for text in self.texts], dtype=bool)
            | (self.typed & ~self.absent)
            for mark in ".,"
        }
        counts = np.bincount(self.codes)
        self.numeric = 2 * counts[self.fits["."] | self.fits[","]].sum() >= counts[~self.absent].sum()
        # Only text with a separator can be read in two ways.
        both = self.fits["."] & self.fits[","] & ~self.typed
        self.either = [text for text, fits in zip(self.texts, both) if fits and re.search("[.,]", text)]

    def _drop_flags(self) -> None:
        flagged = {
            k: found
            for k, text in enumerate(self.texts)
            if text and not text[-1].isdigit() and (found := FLAGGED.fullmatch(text))
        }
        if not flagged:
            return
        plain = [text for k, text in enumerate(self.texts) if k not in flagged and text not in MISSING_NUMBER]
        # Among words, or with no plain number beside it, "1 b" may well be a label.
        if plain and 2 * sum(map(is_number, plain)) > len(plain):
            for k, found in flagged.items():
                self.texts[k] = found["number"]
            rows = np.flatnonzero(np.isin(self.codes, list(flagged))) + 1
            flags = listing(list(dict.fromkeys(repr(found["flag"].strip()) for found in flagged.values())))
            note(f"Column '{self.name}' has the flag {flags} in row {listing(rows.tolist())}. The numbers were kept.")

    def _na_is_a_label(self) -> bool:
        """Among codes such as ZA and US, or with just as many rows as each other label, NA is one more."""
        cells, counts = [tidy(cell) for cell in self.distinct], np.bincount(self.codes)
        others = [cell for cell, text in zip(cells, self.texts) if text not in ALWAYS_MISSING]
        if "NA" not in cells or not self.texts[cells.index("NA")] or not others:
            return False
        codes = all(re.fullmatch("[A-Z]{2,5}", cell) for cell in others) and min(map(len, others)) == 2
        return (codes or (np.ptp(counts) == 0 and counts[0] > 3)) and not any(
            text in TRUTH_WORDS for text in self.texts if text != "no"
        )

    def evidence(self) -> set[str]:
        """The decimal marks that some cell demands."""
        if not self.numeric:
            return set()
        return {mark for mark, other in (".,", ",.") if (self.fits[mark] & ~self.fits[other]).any()}

    def _whole_numbers(self) -> list[str]:
        return [text.lstrip("-") for text in self.texts if text.lstrip("-").isdigit()]

    def hints(self) -> set[str]:
        """Beside 987, 1,230 is a thousand: as a decimal it would be 1,23, or the other would be 987,000."""
        if not (self.numeric and self.either):
            return set()
        whole = [int(text) for text, typed in zip(self.texts, self.typed) if text.isdecimal() and not typed]
        padded = [text for text in self.either if text.endswith("0") and text[-3:] != "000"]
        if not (whole and padded) or max(whole) > 999:
            return set()
        # But not beside 1 or 2, which are far nearer to the decimal.
        least = min(int(re.sub(r"\D", "", text)) for text in self.either)
        return {"." if "," in text else "," for text in padded} if least < 30 * max(whole) else set()

    def decimal(self, demanded: set[str], hinted: set[str], delimiter: str) -> str:
        """By its own cells; or else by the marks that other columns demand, by the delimiter, or by a hint."""
        own = self.evidence()
        if len(own) == 2:
            point, comma = (self._example(self.fits[a] & ~self.fits[b]) for a, b in (".,", ",."))
            raise InputError(f"Column '{self.name}' mixes decimal marks: {point} and {comma}. Correct one of them.")
        if own or not self.either or not self.numeric:
            return next(iter(own), ".")
        if len(demanded) == 1:
            return next(iter(demanded))
        whole = self._whole_numbers()
        example = self._example(np.array([text == self.either[0] for text in self.texts]) & ~self.typed)
        if not demanded and delimiter == ",":
            if "," in self.either[0] and whole and max(map(len, whole)) < 3:
                note(
                    f"In column '{self.name}', {example} was read as thousands, though the others are below 100. If "
                    "the comma is a decimal mark, give decimal=',' (--decimal)."
                )
            return "."
        if not demanded and len(hinted) == 1:
            return next(iter(hinted))
        if not (demanded or hinted or whole) and delimiter != ";" and "." in self.either[0]:
            return "."
        raise InputError(
            f"Column '{self.name}' is ambiguous: {example} could have a decimal mark or a thousands separator. "
            "Give decimal='.' or decimal=',' (--decimal)."
        )

    def _example(self, chosen: np.ndarray) -> str:
        row = int(np.argmax(chosen[self.codes]))
        return f"'{tidy(self.distinct[self.codes[row]])}' in row {row + 1}"

    def values(self, decimal: str) -> np.ndarray:
        words = {text for text, absent in zip(self.texts, self.absent) if not absent}
        if words and words <= TRUTH_WORDS.keys() | {"0", "1"}:
            return _compact(
                np.array([TRUTH_WORDS.get(t, float(t) if t in words and t.isdigit() else np.nan) for t in self.texts])
            )[self.codes]
        if not self.numeric:
            # "Mild" and "mild" are one category, under its first spelling.
            first = {text: tidy(cell) for text, cell in zip(self.texts[::-1], self.distinct[::-1])}
            truths = sum(text in TRUTH_WORDS for text in words) > 1
            gone = MISSING_NUMBER if truths or all(map(is_date, list(words)[:20])) else ALWAYS_MISSING
            if self._na_is_a_label():
                note(
                    f"NA is taken as a label in column '{self.name}'. If it is missing, give missing='NA' (--missing)."
                )
                gone = gone - {"na"}
            return np.array([None if text in gone else first[text] for text in self.texts], dtype=object)[self.codes]
        table = str.maketrans({mark: "." if mark == decimal else None for mark in ".,'’ "})
        numbers = np.array(
            [
                float(text if typed else text.translate(table)) if fits else np.nan
                for text, typed, fits in zip(self.texts, self.typed, self.fits[decimal])
            ]
        )
        numbers[declared(numbers, self.missing)] = np.nan
        if (unread := ~self.fits[decimal] & ~self.absent).any():
            # Whatever is not a number stays, so that using the column gives an error that names its row.
            shown = [
                f"{tidy(cell)} (decimal mark is '{decimal}')" if is_number(cell) else tidy(cell)
                for cell in self.distinct
            ]
            return np.where(unread, np.array(shown, dtype=object), numbers.astype(object))[self.codes]
        note_sentinels(self.name, numbers)
        return _compact(numbers)[self.codes]


def _compact(numbers: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return numbers.astype(np.int64) if ((numbers % 1 == 0) & (np.abs(numbers) < 2**53)).all() else numbers


class Conventions(NamedTuple):
    """`missing` holds further spellings of a missing value, and `verbatim` the columns to keep as written."""

    delimiter: str
    decimal: str | None
    missing: Collection[str]
    verbatim: Collection[object]


def typed_table(names: list[str], columns: Sequence[Sequence[str]], given: Conventions) -> pd.DataFrame:
    parsed = {}
    for k, name in enumerate(names):
        report("examining columns", k, len(names))
        if name not in given.verbatim:
            parsed[k] = Column(name, columns[k], given.missing)
    demanded = set().union(*(column.evidence() for column in parsed.values()))
    hinted = set().union(*(column.hints() for column in parsed.values()))
    values: dict[int, np.ndarray] = {}
    for k, column in parsed.items():
        report("reading columns", len(values), len(parsed))
        values[k] = column.values(given.decimal or column.decimal(demanded, hinted, given.delimiter))
    for k in set(range(len(names))) - set(parsed):
        values[k] = np.array(
            [None if _folded(cell) in ("", *given.missing) else tidy(cell) for cell in columns[k]], dtype=object
        )
    return pd.DataFrame(dict(sorted(values.items()))).set_axis(names, axis=1)
