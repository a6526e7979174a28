"""A picture of the day so far."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array

_WIDTH, _HEIGHT, _LEFT, _RIGHT = 640, 400, 60, 620
_BLUE, _ORANGE, _GREY = "#0072B2", "#E69F00", "#BBBBBB"


def draw_day(today: Sequence[tuple[float, float]], time: int) -> Array:
    """Price above and charge below, hour by hour, as [row, column, RGB]."""
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    prices, charges = [price for price, _ in today], [charge for _, charge in today]
    low, high = min(prices, default=0.0), max(prices, default=0.0)
    margin = max(0.1 * (high - low), 0.01)
    day = max(time - 1, 0) // DAY_HOURS + 1
    _panel(pen, f"Day {day}: price, $/MWh", prices, (low - margin, high + margin), 30, _BLUE)
    _panel(pen, "Charge, share of capacity", charges, (0.0, 1.0), 225, _ORANGE)
    return np.array(image)


def _panel(
    pen: ImageDraw.ImageDraw,
    title: str,
    values: list[float],
    span: tuple[float, float],
    top: int,
    colour: str,
) -> None:
    bottom, hour_width = top + 140, (_RIGHT - _LEFT) / DAY_HOURS
    pen.text((_LEFT, top - 18), title, fill="black")
    pen.rectangle((_LEFT, top, _RIGHT, bottom), outline=_GREY)
    for height, value in (bottom, span[0]), (top, span[1]):
        pen.text((_LEFT - 6, height), f"{value:.2f}", fill="black", anchor="rm")
    for hour in range(0, DAY_HOURS + 1, 6):
        pen.text((_LEFT + hour * hour_width, bottom + 5), f"{hour}:00", fill="black", anchor="mt")
    heights = np.interp(values, span, (bottom, top))
    corners = [(_LEFT + (h + end) * hour_width, y) for h, y in enumerate(heights) for end in (0, 1)]
    pen.line(corners, fill=colour, width=3)
