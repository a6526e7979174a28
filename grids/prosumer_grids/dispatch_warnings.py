"""Warn when a dispatch breaks a physical limit that the DC market does not enforce."""

import warnings

import numpy as np

from prosumer_grids.clearing import FLOW, Results
from prosumer_grids.grid import Grid

_SLACK_MW = 1e-4


class DispatchWarnings:
    """A check for lines past their angle limits, and for DC lines whose losses are negative.

    Each kind of warning is given once in a market's life.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, lines, dc = grid, grid.lines, grid.dc_lines
        angles_rad = np.array([lines.min_angle_rad, lines.max_angle_rad])
        least_mw, most_mw = np.sort(lines.susceptance_mw * (angles_rad - lines.shift_rad), axis=0)
        self._lines = np.flatnonzero((least_mw > -lines.limit_mw) | (most_mw < lines.limit_mw))
        self._least_mw = least_mw[self._lines] - _SLACK_MW
        self._most_mw = most_mw[self._lines] + _SLACK_MW
        self._dc_lines = np.flatnonzero((dc.efficiency < 1) & (dc.min_mw < 0))

    def check(self, results: Results) -> None:
        """Give any warning that these results call for, unless it has been given already."""
        if len(self._lines):
            self._check_angles(results)
        if len(self._dc_lines):
            self._check_dc_losses(results)

    def _check_angles(self, results: Results) -> None:
        flow_mw, lines = results.by_line[FLOW][:, self._lines], self._grid.lines
        is_past = (flow_mw < self._least_mw) | (flow_mw > self._most_mw)
        if not is_past.any():
            return
        hour, first = np.argwhere(is_past)[0]
        line, self._lines = self._lines[first], self._lines[:0]
        angle_rad = flow_mw[hour, first] / lines.susceptance_mw[line] + lines.shift_rad[line]
        limit_rad = np.clip(angle_rad, lines.min_angle_rad[line], lines.max_angle_rad[line])
        warnings.warn(
            f"{self._grid.name}: the angle across line {lines.names[line]} reaches "
            f"{np.degrees(angle_rad):.4g}°, past its limit of {np.degrees(limit_rad):.4g}°. The "
            "market does not enforce angle limits, on this line or others. To hold one, lower the "
            "line's rating.",
            stacklevel=1,
        )

    def _check_dc_losses(self, results: Results) -> None:
        dc, watched = self._grid.dc_lines, self._dc_lines
        lost_mw = (1 - dc.efficiency[watched]) * results.dc_flow_mw[:, watched]
        gaining = watched[(lost_mw < -_SLACK_MW).any(axis=0)]
        if not len(gaining):
            return
        self._dc_lines = watched[:0]
        warnings.warn(
            f"{self._grid.name}: DC line {dc.names[gaining[0]]} runs backward, where the case's "
            "formula for its losses gives a gain. To lose power both ways, give each direction a "
            "line of its own.",
            stacklevel=1,
        )
