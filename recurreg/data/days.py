"""Recognising the way that one calendar day is written."""

import re
import unicodedata
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

#: Day 0 of a spreadsheet. It holds from March 1900, since spreadsheets count a 29 February 1900.
DAY_ZERO = datetime(1899, 12, 30)
# Croatian is left out, because its October has the name of the Polish and Czech November.
_LANGUAGES = "en de de_AT fr es it pt nl sv da nb fi pl cs sk hu ro tr el ru uk"
_FILLERS = {"st", "nd", "rd", "th", "of", "at", "t"}
_FOREIGN_FILLERS = {"er", "o", "de", "del", "den", "le", "a", "um", "kl", "klo", "r", "г", "feira"}  # noqa: RUF001

_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?", re.A)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?", re.A)
_COMPACT = re.compile(r"((?:18|19|20)\d\d|9999)(\d\d)(\d\d)(?:\.0)?", re.A)
_DAY_NUMBER = re.compile(r"[1-7]\d{4}(?:[.,]\d+)?", re.A)
_WORD = re.compile(r"[^\W\d_]+")


class Day(NamedTuple):
    """The parts of a date, which need not exist in the calendar."""

    year: int
    """As written, so it may have two digits."""
    first: int
    second: int
    mark: str = ""
    """The mark in a date such as 01/02/2024. Without one, `first` is the month."""
    time: timedelta = timedelta(0)
    could_be: str = ""
    """What else such text often is: a ``"number"``, or a ``"version"`` such as 1.2.10."""

    @property
    def full_year(self) -> int:
        """The year with its century, by the POSIX rule: 69 to 99 are in the 1900s."""
        return self.year + (0 if self.year > 99 else 2000 if self.year < 69 else 1900)

    def on_calendar(self, dayfirst: bool | None) -> datetime | None:
        """Give the date, or None if there is no such day."""
        is_swapped = self.mark and dayfirst
        month, day = (self.second, self.first) if is_swapped else (self.first, self.second)
        try:
            return datetime(self.full_year, month, day) + self.time
        except ValueError:
            return None


def parse_day(text: str) -> Day | None:
    """Recognise a date, which may have a weekday and the words that lead up to a time of day."""
    text = text.rstrip(" ,T-")
    if day := _in_figures(text):
        return day
    if match := _COMPACT.fullmatch(text):
        return Day(int(match[1]), int(match[2]), int(match[3]), could_be="number")
    if _DAY_NUMBER.fullmatch(text):
        days, seconds = divmod(round(float(text.replace(",", ".")) * 86_400), 86_400)
        date = DAY_ZERO + timedelta(days)
        return Day(date.year, date.month, date.day, "", timedelta(0, seconds), "number")
    text = _plain(text)
    if not re.fullmatch(r"[\w\s.,/'()-]+", text):
        return None
    return _in_words(text, "en") or _in_words(text, _LANGUAGES)


def _in_figures(text: str) -> Day | None:
    if (match := _YEAR_FIRST.fullmatch(text)) and int(match[1]) > 99:
        return Day(int(match[1]), int(match[2]), int(match[3]))
    if match := _YEAR_LAST.fullmatch(text):
        could_be = "version" if match[2] != "/" and len(text) < 8 else ""
        return Day(int(match[4]), int(match[1]), int(match[3]), match[2], could_be=could_be)
    return None


def _in_words(text: str, languages: str) -> Day | None:
    """Read a date that has a month's name, or a date in figures that has a weekday."""
    words, numbers = _WORD.findall(text), re.findall("[0-9]+", text)
    day = _in_figures(_WORD.sub("", text).strip(" ,.()")) if len(numbers) == 3 else None
    if len(numbers) == 2 and len(numbers[0]) == 4:
        numbers.reverse()
    has_day_and_year = [*map(len, numbers)] in ([1, 2], [2, 2], [1, 4], [2, 4])
    # Loading the names takes a while, so the figures are checked first.
    if not words or not (day or (has_day_and_year and int(numbers[0]) <= 31)):
        return None
    months, weekdays = _names(languages)
    fillers = _FILLERS if languages == "en" else _FILLERS | _FOREIGN_FILLERS
    if day is None:
        # In "mar. 4 mars 2025" the first word is Tuesday, so the month is the last that fits.
        name = next((word for word in reversed(words) if word in months), None)
        # Only English puts the month first, and SET-10-20 is a part number.
        if name is None or (
            languages != "en" and text.rfind(name) < text.find(numbers[0]) and len(numbers[1]) == 2
        ):
            return None
        words.remove(name)
        day = Day(int(numbers[1]), months[name], int(numbers[0]))
    elif not weekdays.intersection(words) and not re.match("[0-9].* ", text):
        return None
    return day if all(word in weekdays or word in fillers for word in words) else None


@cache
def _names(languages: str) -> tuple[dict[str, int], set[str]]:
    """Give the month that each name or abbreviation stands for, and the names of weekdays."""
    from babel import Locale  # most tables never need it

    months, weekdays = ({"sept": 9} if languages == "en" else {"mrz": 3}), set()
    for locale in map(Locale.parse, languages.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in locale.months[context][width].items():
                    months.setdefault(_plain(name).strip("."), number)
                for name in locale.days[context][width].values():
                    weekdays.update(_WORD.findall(_plain(name)))
    # Spreadsheets cut names to three letters where the standard has more, as in fév and déc.
    cut: dict[str, set[int]] = {}
    for name, number in months.items():
        cut.setdefault(name[:3], set()).add(number)
    unmistakable = {name: numbers.pop() for name, numbers in cut.items() if len(numbers) == 1}
    return unmistakable | months, weekdays | {"tues", "thur", "thurs"}


def _plain(text: str) -> str:
    """Drop letter case and accents, which exports often lose."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))
