"""A picture of the day or the week so far."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array

if TYPE_CHECKING:
    from PIL.ImageDraw import ImageDraw

_WIDTH, _HEIGHT, _LEFT, _RIGHT = 640, 400, 60, 620
_BLUE, _ORANGE, _GREY = "#0072B2", "#E69F00", "#BBBBBB"


def draw_day(time: int, prices: Array, charges: Array) -> Array:
    """Draw the prices and the charges from the latest midnight to the end of hour `time`."""
    ticks = [f"{hour}:00" for hour in range(0, DAY_HOURS + 1, 6)]
    return _draw(f"Day {max(time - 1, 0) // DAY_HOURS + 1}", DAY_HOURS, ticks, prices, charges)


def draw_week(title: str, prices: Array, charges: Array) -> Array:
    ticks = [f"day {day + 1}" for day in range(WEEK_DAYS)]
    return _draw(title, WEEK_HOURS, [*ticks, ""], prices, charges)


def _draw(title: str, hours: int, ticks: Sequence[str], prices: Array, charges: Array) -> Array:
    """Draw the price above and the charge below, hour by hour, as [row, column, RGB]."""
    from PIL import Image, ImageDraw

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    low, high = min(prices, default=0.0), max(prices, default=0.0)
    margin = max(0.1 * (high - low), 0.01)
    for label, values, span, top, colour in (
        (f"{title}: price, $/MWh", prices, (low - margin, high + margin), 30, _BLUE),
        ("Charge, share of capacity", charges, (0.0, 1.0), 225, _ORANGE),
    ):
        bottom, edges = top + 140, np.linspace(_LEFT, _RIGHT, hours + 1)
        pen.text((_LEFT, top - 18), label, fill="black")
        _axes(pen, top, bottom, span, ticks)
        heights = np.interp(values, span, (bottom, top))
        corners = [(edges[hour + end], y) for hour, y in enumerate(heights) for end in (0, 1)]
        pen.line(corners, fill=colour, width=3 if hours == DAY_HOURS else 2)
    return np.array(image)


def _axes(
    pen: "ImageDraw", top: int, bottom: int, span: tuple[float, float], ticks: Sequence[str]
) -> None:
    pen.rectangle((_LEFT, top, _RIGHT, bottom), outline=_GREY)
    for height, value in (bottom, span[0]), (top, span[1]):
        pen.text((_LEFT - 6, height), f"{value:.2f}", fill="black", anchor="rm")
    for left, tick in zip(np.linspace(_LEFT, _RIGHT, len(ticks)), ticks, strict=True):
        pen.text((left, bottom + 5), tick, fill="black", anchor="mt")
