"""The names of months and weekdays, in the languages that financial data come in."""

import functools
import re
import unicodedata

LANGUAGES = "de fr es pt it nl pl sv da nb fi tr ru uk cs hu ro el id".split()  # noqa: SIM905
ENGLISH = {
    "months": "january february march april may june july august september october november "
    "december",
    "days": "monday tuesday wednesday thursday friday saturday sunday",
}
# Words that stand within a date and say nothing, and the CJK signs for year, month and day.
FILLERS = {
    "st",
    "nd",
    "rd",
    "th",
    "of",
    "de",
    "del",
    "er",
    "o",
    "r",
    "г",
    "р",
    "den",
    "m",
    *"年月日",
}
FILLERS |= {unicodedata.normalize("NFKD", sign) for sign in "년월일"}
SHORT_DAYS = {"mo", "di", "mi", "do", "fr", "sa", "so", "tu", "we", "su", "ma", "wo", "vr"}
WEEKDAY = 0


def plain(text: str) -> str:
    """Without case or accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return "".join(sign for sign in letters if not unicodedata.combining(sign))


@functools.lru_cache(4096)
def month_of(word: str) -> int | None:
    """The number of the month that a plain word names, `WEEKDAY` for a day's name, or None."""
    if len(word) < 3:  # spares loading the other languages for a code such as T10
        return WEEKDAY if word in SHORT_DAYS else None
    if word == "mrz":  # as older spreadsheets shorten März
        return 3
    found = _matches(word, _english()) or _matches(word, _others())
    months = found - {WEEKDAY}
    return months.pop() if len(months) == 1 else WEEKDAY if found == {WEEKDAY} else None


def _matches(word: str, names: set[tuple[str, int]]) -> set[int]:
    whole = {number for name, number in names if name == word}
    return whole or {number for name, number in names if name.startswith(word)}


@functools.cache
def _english() -> set[tuple[str, int]]:
    months = {(name, number) for number, name in enumerate(ENGLISH["months"].split(), 1)}
    return months | {(name, WEEKDAY) for name in ENGLISH["days"].split()}


@functools.cache
def _others() -> set[tuple[str, int]]:
    from babel import dates  # only for a word that is not English

    names = set()
    for language in LANGUAGES:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                months = dates.get_month_names(width, context, language)
                names |= {(plain(name).rstrip("."), number) for number, name in months.items()}
                for day in dates.get_day_names(width, context, language).values():
                    names |= {(word, WEEKDAY) for word in re.findall(r"\w+", plain(day))}
    return names
