"""From columns of text to numbers, yes and no, words and missing values."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from latentarma.data.columns import TRUTH_WORDS
from latentarma.data.notes import note
from latentarma.errors import InputError

ALWAYS_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat", ".", "?", "\\n", "#nv", "missing"}
# In a column of words these might be categories.
MISSING_NUMBER = ALWAYS_MISSING | {
    *("none", "-", "--", "---", "–", "—", "..", "...", "…", ":", "*", "n.a.", "n.a", "nd", "n.d.", "n/d", "nr", "k.a."),
    *("unknown", "not available", "no data", "#na", "#null!", "#div/0!", "#value!", "#num!", "(blank)"),
}
SENTINELS = (-99, -999, -9999, 999, 9999, 99999)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    return re.compile(rf"[-+]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d*)?(?:e[-+]?\d+)?", re.ASCII)


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
DATE = re.compile(
    r"(?=.*\d\d)(\d{1,4}([-/.:]\d| ?-?[wq]\d|m\d).*|q\d.\d+|(\w+,? )?(\d+\W?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|"
    r"oct|nov|dec)[a-z]*\W[-\d/,: ]*)"
)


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


def is_value(cell: str) -> bool:
    """A number or a date."""
    return is_number(cell) or bool(DATE.fullmatch(_folded(cell)))


def is_missing(cell: str, extra: Collection[str] = ()) -> bool:
    return _folded(cell) in MISSING_NUMBER or _folded(cell) in extra


class Column:
    """Each distinct cell is looked at once."""

    def __init__(self, name: str, cells: Sequence[str], missing: Collection[str]) -> None:
        self.name, (self.codes, self.distinct) = name, pd.factorize(np.array(cells, dtype=object))
        self.texts = ["" if (text := _folded(cell)) in missing else text for cell in self.distinct]
        # Only a cell with a separator can be read in two ways.
        self.fits = {
            mark: np.array([bool(NUMBER[mark].fullmatch(text)) for text in self.texts], dtype=bool) for mark in ".,"
        }
        self.absent = np.array([text in MISSING_NUMBER for text in self.texts], dtype=bool)
        counts = np.bincount(self.codes)
        self.numeric = 2 * counts[self.fits["."] | self.fits[","]].sum() >= counts[~self.absent].sum()
        self.either = [
            text for text, both in zip(self.texts, self.fits["."] & self.fits[","]) if both and re.search("[.,]", text)
        ]

    def evidence(self) -> set[str]:
        """The decimal marks that some cell demands."""
        if not self.numeric:
            return set()
        found = {mark for mark, other in (".,", ",.") if (self.fits[mark] & ~self.fits[other]).any()}
        # Beside 987, 1,230 is a thousand: as a decimal it would be 1,23, or the other would be 987,000.
        if not found and any(text.isdigit() for text in self.texts):
            found = {"." if "," in text else "," for text in self.either if text.endswith("0") and text[-3:] != "000"}
        return found

    def decimal(self, in_file: set[str], delimiter: str) -> str:
        own = self.evidence()
        if len(own) == 2:
            point, comma = (self._example(self.fits[a] & ~self.fits[b]) for a, b in (".,", ",."))
            raise InputError(f"Column '{self.name}' mixes decimal marks: {point} and {comma}. Correct one of them.")
        if own or not self.either or not self.numeric:
            return next(iter(own), ".")
        if len(in_file) == 1:
            return next(iter(in_file))
        whole = any(text.isdigit() for text in self.texts)
        if not in_file and (delimiter == "," or (delimiter != ";" and "." in self.either[0] and not whole)):
            return "."
        example = self._example(np.array([text == self.either[0] for text in self.texts]))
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
            gone = (
                MISSING_NUMBER if truths or all(DATE.fullmatch(text) for text in list(words)[:20]) else ALWAYS_MISSING
            )
            return np.array([None if text in gone else first[text] for text in self.texts], dtype=object)[self.codes]
        table = str.maketrans({mark: "." if mark == decimal else None for mark in ".,'’ "})
        numbers = np.array(
            [float(t.translate(table)) if fits else np.nan for t, fits in zip(self.texts, self.fits[decimal])]
        )
        if (unread := ~self.fits[decimal] & ~self.absent).any():
            # Whatever is not a number stays, so that using the column gives an error that names its row.
            shown = [
                f"{tidy(cell)} (decimal mark is '{decimal}')" if is_number(cell) else tidy(cell)
                for cell in self.distinct
            ]
            return np.where(unread, np.array(shown, dtype=object), numbers.astype(object))[self.codes]
        self._note_sentinels(numbers[~np.isnan(numbers)])
        return _compact(numbers)[self.codes]

    def _note_sentinels(self, numbers: np.ndarray) -> None:
        rest = np.abs(numbers[~np.isin(numbers, SENTINELS)])
        for value in SENTINELS:
            if value in numbers and len(rest) and abs(value) > 2 * rest.max():
                note(
                    f"Column '{self.name}' has {value}, far from its other values. If that means missing, give "
                    "missing= (--missing)."
                )


def _compact(numbers: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return numbers.astype(np.int64) if ((numbers % 1 == 0) & (np.abs(numbers) < 2**53)).all() else numbers


def typed_table(
    names: list[str], columns: Sequence[Sequence[str]], delimiter: str, decimal: str | None, missing: Collection[str]
) -> pd.DataFrame:
    parsed = [Column(name, cells, missing) for name, cells in zip(names, columns)]
    in_file = set().union(*(column.evidence() for column in parsed))
    values = [column.values(decimal or column.decimal(in_file, delimiter)) for column in parsed]
    return pd.DataFrame(dict(enumerate(values))).set_axis(names, axis=1)
