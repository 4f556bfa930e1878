"""From the bytes of a CSV or TSV file to records of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from recurreg.errors import DataError, RecurregError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LATIN = ["cp1250", "cp1252", "cp1254", "cp1257", "cp1258"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_DELIMITERS = ",;\t|"


def read_records(
    path: Path, encoding: str | None, sep: str | None
) -> tuple[dict[int, list[str]], str]:
    """Give the cells of each line that has any, by line number; and the delimiter."""
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a")
    if stated := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's hint
        sep, text = sep or stated[1], text[stated.end() :]
    if sep is not None and len(sep) != 1:
        raise RecurregError(f"sep={sep!r} must be one character.")
    delimiter = sep or max(_DELIMITERS, key=lambda each: _regularity(text[:100_000], each))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = ((reader.line_num, cells) for cells in reader)
        return {line: cells for line, cells in numbered if "".join(cells).strip()}, delimiter
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """Count the lines that split into the commonest number of fields, and those fields."""
    try:
        lines = islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), 200)
        widths = Counter(len(cells) for cells in lines if len(cells) > 1)
    except csv.Error:
        return 0, 0
    return max(((times, width) for width, times in widths.items()), default=(0, 0))


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise RecurregError(f"Unknown encoding={encoding!r}. Try 'cp1252' or 'utf-8'.") from error
    except UnicodeDecodeError as error:
        where = f"{path}, line {raw.count(10, 0, error.start) + 1}"
        guess = None if encoding or 0 in raw or _is_mostly_utf8(raw) else _code_page(raw)
        if guess is None:
            raise DataError(
                f"{where}: this is not {encoding or 'UTF-8'} text. Save it as CSV in UTF-8, or "
                "pass encoding=."
            ) from error
        text = raw.decode(guess)
        word = re.search(r"\w*[^\0-\x7f]\w*", text)
        warn(
            f"{where}: this is not UTF-8, so it is read as {guess}. If {word and word[0]!r} is not "
            "what it says, pass encoding=."
        )
    if "\0" in text:
        raise DataError(f"{path} is not a text file in a known encoding. Save it as CSV in UTF-8.")
    return text


def _is_mostly_utf8(raw: bytes) -> bool:
    """One stray byte must not turn every accent into two wrong letters."""
    text = raw.decode("utf-8", "replace")
    return len(re.findall(r"[^\0-\x7f]", text)) > 4 * text.count("\N{REPLACEMENT CHARACTER}")


def _code_page(raw: bytes) -> str | None:
    """Guess among Windows' code pages. Accents that stand nearly alone are taken as Western."""
    runs = re.findall(rb"[\x80-\xff]+", raw)
    if max(map(len, runs)) <= 2 and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw[:1_000_000]))
    pages = _OTHER_SCRIPTS + _LATIN * (sum(map(len, runs)) < 3 * len(runs))
    for match in from_bytes(b" ".join(words), cp_isolation=pages, threshold=1.0):
        try:
            raw.decode(match.encoding)
        except UnicodeDecodeError:
            continue
        return str(match.encoding)
    return None
