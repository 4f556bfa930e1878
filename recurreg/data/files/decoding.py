"""From text in any usual encoding to UTF-8."""

import codecs
import re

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


def as_utf8(name: str, raw: bytes, encoding: str | None) -> bytes:
    """Recode the file called `name`, without its byte-order marks and padding."""
    data = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if encoding or not data.isascii() or 0 in data:
        # Exports that were joined end to end have a byte-order mark at the start of each.
        data = _decode(name, raw, encoding).replace("\ufeff", "").rstrip("\x1a").encode()
    if 0 in data:  # fixed-width exports pad their fields with it
        data = re.sub(rb'(?<!\0)\0{1,255}(?=[",;\t|\r\n]|\Z)', b"", data)
    if 0 in data:
        raise DataError(
            f"{name}, line {data.count(10, 0, data.index(0)) + 1}: this is not a text file in a "
            "known encoding. Save it as CSV in UTF-8."
        )
    return data


def _decode(name: str, raw: bytes, encoding: str | None) -> str:
    if encoding is None:
        encoding = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise RecurregError(f"Unknown encoding={encoding!r}. Try 'cp1252' or 'utf-8'.") from error
    except UnicodeDecodeError as error:
        where = f"{name}, line {raw.count(10, 0, error.start) + 1}"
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
    return text


def _is_mostly_utf8(raw: bytes) -> bool:
    """Tell UTF-8 with a stray byte, which a code page would garble in every accent."""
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
