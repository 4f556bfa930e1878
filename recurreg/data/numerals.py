"""Numbers as people write them: with either decimal mark, grouped digits, a currency or a unit."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recurreg._base import Floats
from recurreg.data.strings import FIRST_FEW, all_match, distinct, lengths, swapped

_SPACERS = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
_AS_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | str.maketrans(
    dict.fromkeys(_SPACERS, " ") | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
)
_AFFIX = r"[^\d\s()+.,-][^\d\s()+,-]*"
_AMOUNT = re.compile(
    rf"(?P<lead>[(+-]?) *(?P<before>{_AFFIX})?(?P<gap_before> *)(?P<sign>[(+-]?)"
    r"(?P<digits>[.,]?\d(?:[\d., ]*\d)?(?:[eE][+-]?\d+)?)"
    rf"(?P<trail>[)-]?)(?P<gap_after> *)(?P<after>{_AFFIX})?(?P<end>\)?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_MAIN_CODES = ("CHF", "EUR", "GBP", "USD")
_MONEY = re.compile(r"kr\.?|zł|kč|ft|s?fr\.|lei|euros?", re.I)
_UNITS = re.compile(
    r"[kcm]m|mi|miles?|ft|yd|kg|lbs?|tons?|tonnes?|ml|gal|lit(?:re|er)s?|secs?|mins?|hrs?|hours?"
    r"|days?|weeks?|months?|yrs?|years?|[km]wh?|k[vn]|hp|rpm|k?hz|bar|psi|[km]pa|km/h|mph|m/s"
    r"|°[cf]?|m[²³]|cycles?",
    re.I,
)
#: These count as units only after a space, since 12A and 7h may well be labels.
_LETTER_UNITS = set("mgtlLshdWVAN") | {"in"}


def _pattern(point: str, group: str) -> str:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    whole = rf"\d+|{thousands}" + (f"|{lakhs}" if group == "," else "")
    return rf"[+-]?(?:(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Numerals:
    """A column of text that spells numbers throughout."""

    digits: pa.Array
    """Each number with a plain sign, and without its unit."""
    marks: str
    """The decimal marks with which every number can be read."""
    unit: str = ""
    is_plain: bool = True
    """Whether the text was digits already, with no unit or bracket to remove."""

    is_whole: bool = False
    """Whether the numbers are known to have no mark at all, which spares searching for one."""

    @classmethod
    def find(cls, texts: pa.Array, marks: str = ".,") -> "Numerals | None":
        """Recognise a column of numbers that have one of the `marks`, and at most one unit."""
        if (
            all_match(texts[:FIRST_FEW], r"\d+")
            and pc.all(pc.ascii_is_decimal(texts), min_count=0).as_py()
        ):
            return cls(texts, marks, is_whole=True)
        if fitting := _marks_that_fit(texts, marks):
            return cls(texts, fitting)
        if not all(map(split_amount, texts[:FIRST_FEW].drop_null().to_pylist())):
            return None
        codes, values = distinct(texts)
        amounts = [amount for each in values.to_pylist() if (amount := split_amount(each))]
        units = {unit.casefold() for _, unit in amounts}
        # Beside 15%, a bare 15 could be 15% or 1500%.
        if len(amounts) < len(values) or len(units if "%" in units else units - {""}) > 1:
            return None
        digits = pa.array([digits for digits, _ in amounts], pa.string())
        fitting, unit = _marks_that_fit(digits, marks), max(unit for _, unit in amounts)
        if unit in ("$", "£") and "." in fitting and not all_match(digits, r"[^,]*"):
            fitting = "."  # $1,200 is never a dollar and a fifth
        if not fitting:
            return None
        return cls(digits.take(pa.array(codes, mask=codes < 0)), fitting, unit, is_plain=False)

    def has(self, mark: str) -> bool:
        """Tell whether any number holds a point, or a comma."""
        return not self.is_whole and bool(pc.any(pc.match_substring(self.digits, mark)).as_py())

    @property
    def is_ambiguous(self) -> bool:
        """Whether the values depend on a choice of decimal mark, as 1,234 does."""
        return len(self.marks) > 1 and (self.has(".") or self.has(","))

    def values(self, mark: str | None = None) -> Floats:
        """Give the numbers, with NaN for blanks. A percentage becomes a fraction."""
        digits = self.digits
        if self.is_whole and lengths(digits).max(initial=0) < 16:  # integers are quicker to read
            return np.asarray(digits.cast(pa.int64())).astype(float)
        if (mark or self.marks[0]) == ",":
            digits = swapped(digits, ".,", ",.")
        try:
            numbers = digits.cast(pa.float64())
        except pa.ArrowInvalid:
            numbers = pc.replace_substring_regex(digits, f"[,{_SPACERS}]", "").cast(pa.float64())
        return np.asarray(numbers) / (100 if self.unit == "%" else 1)


def split_amount(text: str) -> tuple[str, str] | None:
    """Split text into signed digits and a currency or unit, if it is a number.

    Examples
    --------
    >>> split_amount("($1,200.50)"), split_amount("12 km"), split_amount("A12")
    (('-1,200.50', '$'), ('12', 'km'), None)
    """
    match = _AMOUNT.fullmatch(text.translate(_AS_ASCII).strip())
    if match is None or (match["before"] and match["after"]):
        return None
    sign = _SIGNS.get("".join(match.group("lead", "sign", "trail", "end")))
    if unit := match["before"]:
        # TOP 10 and ALL 5 begin with the codes of currencies, but are labels.
        is_sum = not match["digits"].isdigit() or (match["gap_before"] and unit in _MAIN_CODES)
        is_known = _is_currency_sign(unit) or (is_sum and _is_currency_name(unit))
    elif unit := match["after"]:
        is_known = unit == "%" or _is_currency_sign(unit) or bool(_UNITS.fullmatch(unit))
        if not is_known and match["gap_after"]:
            is_known = unit in _LETTER_UNITS or _is_currency_name(unit)
    else:
        unit, is_known = "", True
    return (sign + match["digits"], unit) if is_known and sign is not None else None


def is_numeral(text: str) -> bool:
    """Tell whether one text is a number, with either decimal mark and any known unit."""
    amount = split_amount(text)
    return bool(amount and any(re.fullmatch(each, amount[0], re.I) for each in _STYLES.values()))


def _marks_that_fit(texts: pa.Array, marks: str) -> str:
    return "".join(
        mark
        for mark in marks
        if all_match(texts[:FIRST_FEW], _STYLES[mark])
        and (_are_floats(texts, mark) or all_match(texts, _STYLES[mark]))
    )


def _are_floats(texts: pa.Array, mark: str) -> bool:
    """Tell whether Arrow can read the texts, which is quicker than matching them to a pattern."""
    try:
        numbers = (texts if mark == "." else swapped(texts, ".,", ",.")).cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return not pc.any(pc.is_nan(numbers)).as_py()


def _is_currency_sign(text: str) -> bool:
    match = re.fullmatch("[A-Z]{0,2}([^A-Z])[A-Z]{0,2}", text)  # as in US$ and $US
    return match is not None and unicodedata.category(match[1]) == "Sc"


def _is_currency_name(text: str) -> bool:
    if not re.fullmatch("[A-Z]{3}", text):
        return bool(_MONEY.fullmatch(text))
    from babel.core import get_global  # most tables never need it

    return text in get_global("all_currencies")
