"""The units of power and of price, and the one that a column's name gives."""

import re
from typing import Literal, NamedTuple

from prosumer_env.series.cells.names import words
from prosumer_env.series.options import Quantity, Unit

StatedUnit = Unit | Literal["MW", "MWh", "GW", "GWh"]


class Measure(NamedTuple):
    """The quantity that a unit measures, the unit's size, and whether it is one of energy."""

    quantity: Quantity
    thousandths: int
    """The unit's size, in thousandths of a kW, of a kWh or of a price per MWh."""
    is_energy: bool = False


MEASURES: dict[StatedUnit, Measure] = {
    "kW": Measure("power", 1000),
    "W": Measure("power", 1),
    "MW": Measure("power", 1_000_000),
    "GW": Measure("power", 1_000_000_000),
    "kWh": Measure("power", 1000, is_energy=True),
    "Wh": Measure("power", 1, is_energy=True),
    "MWh": Measure("power", 1_000_000, is_energy=True),
    "GWh": Measure("power", 1_000_000_000, is_energy=True),
    "per-MWh": Measure("price", 1000),
    "per-kWh": Measure("price", 1_000_000),
    "cents-per-kWh": Measure("price", 10_000),
}
_BY_LETTERS = {unit.lower(): unit for unit in MEASURES}
_SPELLED_OUT = re.compile(
    r"(?<![a-z])(?:(k)ilo|(m)ega)?watts?[- _]?(h(?:ours?)?|stunden?)?\b", re.I
)
_TORN = re.compile(
    r"(?<![a-z])(k[ _]?w|m[ _]?w)[ _·⋅-]?(h)(?:rs?|ours?)?(?![a-z])|\b(k)[ _](w)\b", re.I
)
_UNIT = re.compile(
    r"(?P<unit>(?i:kwh?)|(?<![^\W\d_])(?i:[mg]?wh?)|(?<=[a-jln-z])M?Wh?)(?![^\W_])"
    r"(?i:[ _]?(?:/|per[ _])\s?(?P<per>\w+))?"
)
_NO_STEP = re.compile(r"(m[2²]?|sq\w*|kwp?|d|day|tag|month|y|yr|year|a)(_.*)?", re.I)
_CENTS = (
    r"(?:euro?|us)?(?:cents?|centimes?|cts?)|pence|[øö]re|ore|rp|rappen|snt|¢|c€|€c|(?-i:GBp)"
    r"|[cp](?=[ _]?(?:/|per|kwh))|(?<=[(\[])[cp](?=[)\]])"
)
_IN_CENTS = re.compile(rf"(?<![^\W\d_])(?:{_CENTS})(?![^\W\d_])", re.I)
_CURRENCY = r"(\b(eur|usd|gbp|aud|chf|pln|[sdn][eko]k)\b|[$€£¢])"
_PER = re.compile(rf"(\b(per|pro|par|por|je)|{_CURRENCY} ?/?) ?$")
_PRICE = re.compile(r"pri(ce|js|x|s)|preis|precio|prezzo|cost|rate|tarif|spot|lmp")
_POWER = re.compile(
    r"\b(in|p|pv|power|load|demand|solar|net|grid|import|export|usage|energy|consumption|value"
    r"|generation|production|output|\w*leistung|verbrauch|vermogen|puissance|potencia|potenza)\b"
)


def named_unit(name: str, *, is_price: bool = False, is_large: bool = False) -> StatedUnit | None:
    """Return the one unit in a name such as `Load [W]` or `price_ct_kwh`, or else None.

    "Flat W", "Watts" and "MW" may be homes, so they need brackets or a word of power beside them.
    Values that are too large for kW also vouch for a W.
    """
    name = _SPELLED_OUT.sub(lambda m: f"{m[1] or m[2] or ''}W{'h' if m[3] else ''}", name[:200])
    name = _TORN.sub(lambda m: re.sub("[ _]", "", "".join(m.groups(""))), name)  # as `k_wh`
    found = {_unit_at(match, is_price, is_large) for match in _UNIT.finditer(name)} - {None}
    if is_price and not found and _IN_CENTS.search(name):
        return "cents-per-kWh"
    return found.pop() if len(found) == 1 else None


def _unit_at(match: re.Match[str], is_price: bool, is_large: bool) -> StatedUnit | None:
    name, before, per = match.string, match.string[: match.start()], (match["per"] or "").lower()
    letters = match["unit"].lower()
    in_cents = _IN_CENTS.search(name) or _IN_CENTS.search(words(name))
    # A stroke alone may only set the unit apart, as in "Energy / kWh".
    is_over = before.rstrip().endswith("/") and (is_price or in_cents)
    is_per = is_over or _PER.search(before.replace("_", " ").lower())
    is_priced = is_per or (is_price and (in_cents or _PRICE.search(name.lower())))
    if is_priced and letters in ("kwh", "mwh"):
        return "per-MWh" if letters == "mwh" else "cents-per-kWh" if in_cents else "per-kWh"
    gap = " ?" if letters == "kw" else ""  # "PV 5 kW" is a size, and "Home 5 kWh" is not.
    is_rating = re.search(rf"(?<![\w.])[\d.]+{gap}$", before)
    if is_per or is_rating or _NO_STEP.fullmatch(per) or match["unit"] in ("mW", "mWh"):
        return None
    is_plain = letters[0] == "k" or match["unit"] in ("Wh", "MWh", "GWh", "wh", "mwh", "gwh")
    is_vouched = re.search(r"[(\[][^)\]]*$", before) or _POWER.search(words(before))
    if not (is_plain or is_vouched or (is_large and letters[0] == "w")):
        return None
    if per in ("h", "hr"):  # kWh an hour are kW, and bills misspell kWh as kW/h
        letters = letters[:-1] if letters.endswith("h") else f"{letters}h"
    return _BY_LETTERS[letters]
