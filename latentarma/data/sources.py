"""From the bytes of a text file to rows of text cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from latentarma.data import limits
from latentarma.data.cells import is_number, is_value
from latentarma.data.notes import note
from latentarma.errors import InputError
from latentarma.numerics.progress import report

Grid = list[list[str]]
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
]
# A code that runs into a date and on into a name, or a number that runs into a negative one.
TOUCHING = re.compile(r"[A-Z]\d{10,}[A-Z]|\d\.\d+-\d")
SAMPLE_LINES = 500
SAMPLE_SIZE = 5_000_000


def decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in MARKS if data.startswith(mark)), None)
    if not encoding and data[:1000].count(0) > len(data[:1000]) / 4:
        encoding = "utf-16-le" if data[1:1000:2].count(0) > data[:1000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. Give one such as utf-8, utf-16 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(
                f"The file is not valid {encoding}. Give its encoding with encoding= (--encoding)."
            ) from None
        text = _from_code_page(data)
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if re.search("[\0-\x08]", text[:10_000]):
        raise InputError("The file is not text, xlsx, Parquet or Stata.")
    return re.sub("\r*\n|\r", "\n", text) if "\r" in text else text


def _from_code_page(data: bytes) -> str:
    encoding = "cp1252"
    mostly = data.decode(errors="surrogateescape")
    if 2 * len(re.findall("[\udc80-\udcff]", mostly)) < len(re.findall("[^\0-\x7f]", mostly)):
        note("The file is UTF-8 with some stray bytes, which were read as cp1252.")
        return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode(encoding, "replace"), mostly)
    # Western languages seldom have three accented letters running; other scripts have little else.
    if re.search(b"[\x80-\xff]{3}", data):
        from charset_normalizer import from_bytes

        words = b" ".join(dict.fromkeys(re.findall(b"[^\n,;\t]*[\x80-\xff][^\n,;\t]*", data[:200_000])))
        best = from_bytes(words, cp_isolation=CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    if b"\0" not in data:
        note(f"The file is not Unicode, and was read as {encoding}. If names look wrong, give encoding= (--encoding).")
    return data.decode(encoding, errors="backslashreplace")


def limited(rows: Iterable[list[str]]) -> Grid:
    grid, cells = [], 0
    for row in rows:
        grid.append(row)
        cells += len(row)
        if len(grid) % 5000 == 0:
            report("reading rows", len(grid))
        if len(grid) > limits.MOST_ROWS or len(row) > limits.MOST_COLUMNS or cells > limits.MOST_CELLS:
            limits.require_table_size(
                len(grid) - 1, max(cells // len(grid), len(row) * (len(row) > limits.MOST_COLUMNS))
            )
    return grid


def _require_size(text: str, sample: list[str], delimiter: str) -> None:
    """By counting lines, so that a file beyond the limits is refused before it is parsed."""
    rows = list(csv.reader(sample, delimiter=delimiter or "\x1f", skipinitialspace=True))
    if rows:
        lines, width = text.rstrip().count("\n") + 1, Counter(map(len, rows)).most_common(1)[0][0]
        limits.require_table_size(lines - (not all(map(is_value, rows[0]))), width)


def _header_is_spaced(lines: list[str], body: list[str]) -> bool:
    """Whether tabs and spaces are used alike: split at both, a line above the values has as many words as they do."""
    widths = {len(line.split()) for line in body}
    above = [line for line in lines[:10] if not any(map(is_value, line.split()))]
    if len(widths) > 1 or not above or len(above[-1].split()) not in widths:
        return False
    return len({line.strip().count("\t") for line in (above[-1], *body)}) > 1


def _cells(line: str) -> list[str]:
    """Split at any delimiter, for want of knowing which."""
    return [cell.strip('" ') for cell in re.findall('"[^"]*"|[^\t;|,]+', line)] or [""]


def _has_values(line: str) -> bool:
    """Whether some cell is a value, or else a fair share of the words are."""
    words = line.split()
    if any(map(is_value, _cells(line))) or is_value(words[0]):
        return True
    if re.fullmatch('"[^"]*"', line.strip()):
        return False
    return 3 * sum(map(is_value, words)) >= len(words) or (is_number(words[-1]) and "  " in line)


def _table_lines(lines: list[str]) -> list[str]:
    """Those with values, and the one above them. Titles and footnotes may outnumber them, and must have no say."""
    places = [k for k, line in enumerate(lines) if _has_values(line)]
    if len(places) < 3:
        return lines
    return [
        lines[k] for k in range(max(places[0] - 1, 0), places[-1] + 1) if k < places[0] or not _is_sentence(lines[k])
    ]


def _is_sentence(line: str) -> bool:
    return len(line.split()) > 2 and len(_cells(line)) < 3 and not _has_values(line)


def _spaced_lines(lines: Iterable[str], sample: list[str]) -> Iterator[str]:
    """A sentence is quoted, so that its words are not taken for a row."""
    width = Counter(len(line.split()) for line in sample).most_common(1)[0][0] if sample else 0
    for line in lines:
        text = line.replace("\t", " ").strip()
        prose = len(text.split()) > width + 2 and '"' not in text and not _has_values(text)
        yield f'"{text}"' if prose else text


def _refuse_fixed_width(body: list[str]) -> None:
    """Among lines of one length, spaces do not separate fields that are blank, or that touch."""
    lines = [line.rstrip() for line in body if "\t" not in line and any(map(is_number, line.split()))]
    length, count = next(iter(Counter(map(len, lines)).most_common(1)), (0, 0))
    full = [line for line in lines if len(line) == length]
    aligned = count > max(2, 0.8 * len(body) - 2) and any("  " in line for line in full)
    ragged = aligned and len({len(line.split()) for line in full}) > 1
    if ragged or (len(body) > 2 and all(TOUCHING.search(line) for line in body)):
        raise InputError(
            "The file seems to be of fixed width: some of its fields are blank, or touch one another, so spaces do not "
            "separate them. Read it with pandas.read_fwf and the columns' widths, and save it as CSV. To split "
            "it at spaces all the same, give delimiter='space' (--delimiter)."
        )


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    """Empty for a single column."""
    body = lines[min(len(lines) // 2, 10) :]
    for delimiter in "\t;|,":
        widths = Counter(len(row) for row in csv.reader(body, delimiter=delimiter, skipinitialspace=True))
        if sum(count for width, count in widths.items() if width > 1) > 0.6 * len(body):
            break
    else:
        spaced = [line.split() for line in body if not is_number(line)]
        several = [words for words in spaced if len(words) > 1 and any(map(is_number, words))]
        return " " if len(several) > 0.6 * len(body) else ""
    if delimiter == "\t" and _header_is_spaced(lines, body):
        return " "
    if delimiter == "," and all(is_number(line) for line in body[:-2] or body):
        headers = [line for line in lines[:10] if not is_number(line)]
        if any("," in line for line in headers[-1:]):
            return ","
        if headers or decimal or any("," not in line for line in body):
            return ""
        raise InputError(
            f"Lines such as '{body[0]}' could be one number or several columns. "
            "Give delimiter=',' (--delimiter) for columns, or decimal= (--decimal) for one number."
        )
    return delimiter


def text_rows(text: str, delimiter: str | None, decimal: str | None) -> tuple[Grid, str]:
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter and len(delimiter) > 1:
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not '{delimiter}'.")
    reader = None
    try:
        sample = [
            line for line in text[:SAMPLE_SIZE].split("\n")[: -1 if len(text) > SAMPLE_SIZE else None] if line.strip()
        ]
        comments = next((k for k, line in enumerate(sample) if not line.startswith("#")), 0)
        # The last comment may hold the names.
        sample = _table_lines(sample[max(comments - 1, 0) :][:SAMPLE_LINES])
        if not delimiter:
            delimiter = _find_delimiter(sample, decimal)
            if delimiter == " ":
                _refuse_fixed_width(sample)
        _require_size(text, sample, delimiter)
        lines: Iterable[str] = io.StringIO(text)
        if delimiter == " ":
            lines = _spaced_lines(lines, sample)
        reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
        grid = limited(reader)
    except csv.Error as error:
        raise InputError(
            f"Cannot read line {reader.line_num if reader else 1}; is a quote left open? ({error})"
        ) from None
    for number, row in enumerate(grid if reader.line_num > len(grid) else (), 1):
        if any(cell.count("\n") > 1 and cell.count(delimiter) > 1 for cell in row):
            raise InputError(f"A quote opened on line {number} runs over the rows below it. Close or remove it.")
    return grid, delimiter
