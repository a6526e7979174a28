"""Compare names as people do, and tell what a column's name says about time."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum

from prosumer_env.series.options import StampSide


class Role(Enum):
    """The part of a row's time that a column gives."""

    MOMENT = "date and time"
    DATE = "date"
    CLOCK = "time of day"
    YEAR = "year"
    MONTH = "month"
    DAY = "day"
    HOUR = "hour"
    MINUTE = "minute"
    PERIOD = "period"


# Finer units come first, so that "hour of day" is an hour.
_ROLE_WORDS = {
    Role.PERIOD: r"(settlement|trading)?(period[eo]?|interval)(id)?|sp|tp|ptu|isp|slot|block|hh"
    r"|(time)?step|half ?hour|quarter ?hour|viertelstunde",
    Role.MINUTE: r"min|mi|minut(e|es|en|o)?",
    Role.HOUR: r"hour(s|ending|beginning)?|hrs?|h[eb]?|heures?|stunde|horas?|ora|uur|timme|tunti"
    r"|godz(ina)?|hodina|saat",
    Role.DAY: r"day|dd|dy|doy|tag|jour|dia|giorno|dag",
    Role.MONTH: r"month|mm|mon?|monat|mois|mes|mese|maand",
    Role.YEAR: r"year|yyyy|yr|jahr|annee|ann?o|jaar",
}
_TIME_STEMS = r"time|date|datum|zeit|fecha|tijd|epoch|unix|utc|gmt|stamp"
_TIME_WORDS = (
    rf"\b((local|start|end|uhr|orts)?({_TIME_STEMS})+(s|stamps?|index|punkt|stempel|stip)?"
    r"|t|ts|dt|data|tid|temps|tiempo)\b"
)
_NOT_TIME_WORDS = r"\b(per|week|[kmg]?wh?|temp|price|load|type)\b"
_START_WORDS = r"start|begin|anfang|debut|inicio|inizio|\b(from|von|van|fra|desde|hb)\b"
_END_WORDS = (
    r"(\b|hour|period|interval|time)end(e|s|ed|ing|time|date)?\b"
    r"|\b(he|to|until|bis|tot|til|fin|fine|hasta|eind\w*)\b"
)
_ISSUE_WORDS = (
    r"issu|publi|releas|evaluat|execut|erstell|ausgabe|veroffentl|emiss?ion|\bas ?of\b"
    r"|\b(run|init\w*|ref|reference|base|origin|vintage|cycle|made|generated|posted)(date|time|\b)"
)


def fold(name: str) -> str:
    """Return the name without case, accents, spaces and underscores."""
    return re.sub(r"[\s_]+", "", _unaccented(name).casefold())


def words(name: str) -> str:
    """Return the name as lower-case words: `HourEnding_UTC` gives `hour ending utc`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _unaccented(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def matches(name: str, choices: Sequence[str]) -> list[int]:
    """Return the indices of the `choices` that match `name`, by the strictest test that hits.

    The tests are equality, then equality after `fold`, then that without the choice's unit, and
    then that with only what comes before its unit.
    """
    for spelling in (str.strip, fold):
        wanted = spelling(name)
        if found := [i for i, choice in enumerate(choices) if spelling(choice) == wanted]:
            return found
    folded = fold(name)
    for shortened in (without_unit, _before_unit):
        if found := [i for i, choice in enumerate(choices) if fold(shortened(choice)) == folded]:
            return found
    return []


def without_unit(name: str) -> str:
    """Remove a unit in brackets from the end of a name, such as the `(kW)` of `Load (kW)`."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name)


def _before_unit(name: str) -> str:
    """Cut a name at its last bracket, as in `Photovoltaics [MWh] Calculated resolutions`."""
    return re.sub(r"[(\[][^()\[\]]*[)\]][^()\[\]]*$", "", name)


def named_role(name: str) -> Role | None:
    """Return the unit of time that a column of numbers counts, going by its name."""
    text = words(name)
    if re.search(_NOT_TIME_WORDS, text):
        return None
    found = (role for role, known in _ROLE_WORDS.items() if re.search(rf"\b({known})\b", text))
    return next(found, None)


def names_time(name: str) -> bool:
    """Check whether a whole word of the name is one of time. Only the values can confirm it."""
    text = words(name)
    is_named = named_role(name) or re.search(_TIME_WORDS, text)
    return bool(is_named) and not re.search(_NOT_TIME_WORDS, text)


def may_hold_stamps(name: str) -> bool:
    """Check whether the name hints at time, even by a part of a word, as `Ablesezeitpunkt` does.

    So weak a hint is enough for a column whose numbers already look like stamps.
    """
    text = words(name)
    is_hinted = names_time(name) or named_side(name) or re.search(_TIME_STEMS, text)
    return bool(is_hinted) and not re.search(_NOT_TIME_WORDS, text)


def named_side(name: str) -> StampSide | None:
    """Return "start" or "end" if the name says which end of an interval its times mark."""
    text = words(name)
    if re.search(_START_WORDS, text):
        return "start"
    return "end" if re.search(_END_WORDS, text) else None


def names_utc(name: str) -> bool:
    shifted = re.search(r"[+-]\s*\d|bst|local", name, re.IGNORECASE)
    return bool(re.search(r"(\b|time|date|stamp|start|end)(utc|gmt)", words(name))) and not shifted


def names_bookkeeping(name: str) -> bool:
    """Check whether the name says when a row was written, and not what time it is about."""
    return bool(re.search(r"publi|creat|updat|modif|issued|evaluat|export|changed", words(name)))


def names_issue(name: str) -> bool:
    """Check whether the name says when a forecast was made, as `issue_time` and `Run date` do."""
    return bool(re.search(_ISSUE_WORDS, words(name)))


def _unaccented(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
