"""The zone that a file names in words: in its stamps, in a column's name or in its title."""

import re
from collections.abc import Iterable
from contextlib import suppress

from prosumer_env.errors import InputError
from prosumer_env.series.names import words
from prosumer_env.series.table import Table
from prosumer_env.series.zones import zone_name

# The names of winter time and of summer time, winter's offset, and a zone that keeps both.
_ABBREVIATIONS = (
    ("gmt|wet", "bst|west", "UTC", "Europe/London"),
    ("cet|mez", "cest|mesz", "+01:00", "Europe/Berlin"),
    ("eet", "eest", "+02:00", "Europe/Helsinki"),
    ("est", "edt|ept", "-05:00", "America/New_York"),
    ("cst", "cdt|cpt", None, "America/Chicago"),  # CST alone may be China's
    ("mst", "mdt|mpt", "-07:00", "America/Denver"),
    ("pst", "pdt|ppt", "-08:00", "America/Los_Angeles"),
    ("akst", "akdt", "-09:00", "America/Anchorage"),
    ("aest", "aedt", "+10:00", "Australia/Sydney"),
    ("acst", "acdt", "+09:30", "Australia/Adelaide"),
    ("nzst", "nzdt", "+12:00", "Pacific/Auckland"),
    ("awst", "", "+08:00", None),
    ("jst|kst", "", "+09:00", None),
    ("hst", "", "-10:00", None),
)
_OFFSET = re.compile(r"(?:utc|gmt) ?[-+−]\d\d?(?::?\d\d)?", re.I)
_REGION_AND_CITY = r"[a-z]+(?:/[a-z_]+){1,2}"


def named_zone(table: Table, time_columns: Iterable[int], *, changes_clocks: bool) -> str | None:
    indices = list(time_columns)
    names = [table.names[index] for index in indices]
    indices += [
        i for i, name in enumerate(table.names) if words(name) in ("time zone", "timezone", "tz")
    ]
    cells = [cell for index in indices for cell in table.sample(index)]
    if zone := _spelled_out(names, cells, table.title):
        return zone
    if (offset := _OFFSET.search(" ".join(names))) and not changes_clocks:
        with suppress(InputError):
            return zone_name(offset[0])
    in_names = set(words(" ".join(names)).split())
    said = in_names | set(re.findall(r"[a-z]{3,4}", " ".join(cells).lower()))
    for winter, summer, fixed, changing in _ABBREVIATIONS:
        if said & set(summer.split("|")):
            return changing
        if found := said & set(winter.split("|")):
            # Europe's publishers head a column "CET" all the year round.
            return changing if changes_clocks or found & in_names & {"cet", "mez"} else fixed
    return None


def _spelled_out(names: list[str], cells: list[str], title: str) -> str | None:
    found = re.findall(_REGION_AND_CITY, " ".join([*names, *cells[-1:]]), re.I)
    for name in names:
        found += re.findall(
            rf"\b{re.escape(name)} in ({_REGION_AND_CITY}|utc\b(?! ?[-+]))", title, re.I
        )
    for text in found[:3]:
        with suppress(InputError):
            return zone_name(text)
    return None
