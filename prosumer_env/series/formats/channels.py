"""Choose among the channels of a Green Button file, and net a two-way meter's two directions."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from prosumer_env.errors import InputError, count_of
from prosumer_env.series.cells.names import matches
from prosumer_env.series.cells.stamps import HOUR
from prosumer_env.series.options import Options, Remarks


class Reading(NamedTuple):
    """One interval: its Unix time, its length, its value or NaN, and any zone that it states."""

    start: int
    seconds: int
    value: float
    zone: str


@dataclass(eq=False)
class Channel:
    """One quantity that a meter records in one direction."""

    meter: object
    """What the channels of one meter have in common, such as their usage point."""
    direction: str
    unit: str
    is_electric: bool
    """Whether it is active power or energy, and not gas, water or reactive energy."""
    is_running_total: bool
    readings: list[Reading] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """The warnings to give if this channel is read."""

    @property
    def is_coarse(self) -> bool:
        """Whether all its readings are totals of more than an hour, such as a day's."""
        return all(reading.seconds > HOUR for reading in self.readings)


def choose_channels(
    channels: list[Channel], options: Options, remarks: Remarks
) -> dict[str, Channel]:
    """Return the channels that make the file's columns, by their names.

    These are the best record of electricity that the file has, unless the options name another.
    Where no column is named, a two-way meter has the single column `net`.
    """
    asked, best = options.columns, max(map(_merit, channels))
    kept = [channel for channel in channels if _merit(channel) == best]
    offered = _named(_with_nets(kept, only_nets=not asked))
    every = _named(sorted(channels, key=lambda channel: channel.is_coarse))
    if any(matches(name, [*every]) and not matches(name, [*offered]) for name in asked):
        offered = every
    read = {n: c for n, c in offered.items() if not asked or any(matches(a, [n]) for a in asked)}
    if options.quantity == "power" and not all(c.is_electric for c in read.values()):
        raise InputError(
            f"'{' + '.join(read)}' is no record of electricity in Wh or W, but of gas, water or "
            "another quantity. Use the electric meter's readings."
        )
    remarks.notes["format"] = f"Green Button, with {', '.join(offered)}"
    remarks.warnings += [doubt for channel in read.values() for doubt in channel.doubts]
    directions = {channel.direction for channel in read.values()}
    if {"delivered", "received"} <= directions and asked:
        remarks.warnings.append("Exports, which are 'received', are subtracted and not added.")
        return {n: _negated(c) if c.direction == "received" else c for n, c in offered.items()}
    exports = (c for c in channels if c.is_electric and c.direction in ("received", "total"))
    has_exports = any(abs(reading.value) > 0 for each in exports for reading in each.readings)
    is_whole = "net" in directions or (asked and directions == {"received"})
    if options.measures == "power" and has_exports and read and not is_whole:
        remarks.warnings.append(
            f"'{' + '.join(read)}' is not the meter's imports less its exports, which are "
            "'received'. For those, name both directions as columns."
        )
    return offered


def _merit(channel: Channel) -> tuple[bool, ...]:
    """Rank electricity first, then fine steps, then each step's energy over peaks and totals."""
    is_energy = not channel.unit.endswith("W")
    return channel.is_electric, not channel.is_coarse, not channel.is_running_total, is_energy


def _named(channels: Iterable[Channel]) -> dict[str, Channel]:
    """Name each channel by its direction and unit, and number those that repeat a direction."""
    named: dict[str, Channel] = {}
    for channel in channels:
        earlier = sum(other.direction == channel.direction for other in named.values())
        number = f" {earlier + 1}" if earlier else ""
        named[f"{channel.direction}{number} ({channel.unit})".removesuffix(" ()")] = channel
    return named


def _with_nets(channels: list[Channel], *, only_nets: bool) -> list[Channel]:
    """Give each two-way meter a net channel. With `only_nets`, it replaces the meter's others."""
    for meter in dict.fromkeys(channel.meter for channel in channels):
        own = [channel for channel in channels if channel.meter == meter]
        imports, exports, nets = (
            [channel for channel in own if channel.direction == direction]
            for direction in ("delivered", "received", "net")
        )
        # Only channels of one unit and the same steps can be added.
        forms = {(c.unit, frozenset(r.seconds for r in c.readings)) for c in imports + exports}
        if not nets and len(imports) == len(exports) == len(forms) == 1:
            nets = [_net(imports[0], _negated(exports[0]))]
            channels = channels + nets
        if nets and only_nets:
            channels = [each for each in channels if each in nets or each not in own]
    return channels


def _negated(exports: Channel) -> Channel:
    """Make exports negative, as some utilities have done already."""
    return replace(exports, readings=[r._replace(value=-abs(r.value)) for r in exports.readings])


def _net(imports: Channel, exports: Channel) -> Channel:
    """Add the negative `exports` to the imports. A direction with no reading counts as 0."""
    bought, sold = ({r.start: r.value for r in side.readings} for side in (imports, exports))
    # Each side's readings are kept, so that two different values for one time still clash.
    readings = [
        reading._replace(value=reading.value + other.get(reading.start, 0))
        for side, other in ((imports, sold), (exports, bought))
        for reading in side.readings
    ]
    doubts = [*imports.doubts]
    if lone := len(bought.keys() ^ sold.keys()):
        doubts.append(
            f"One of 'delivered' and 'received' has no reading at {count_of(lone, 'time')}, and "
            "counts as 0."
        )
    if both := sum(value > 0 > sold.get(start, 0) for start, value in bought.items()):
        doubts.append(
            f"In {count_of(both, 'step')} the meter has both 'delivered' and 'received', which "
            "offset each other. A utility that prices the two apart bills more."
        )
    return replace(imports, direction="net", readings=readings, doubts=doubts)
