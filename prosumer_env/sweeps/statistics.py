"""Means over seeds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def mean_and_half_width(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean, and half its 95% confidence interval by Student's t. One value gives none."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return float(values[0]), None
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * error)


def over_seeds(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The statistics of every key that is a single number in all the summaries."""
    keys = [key for key in summaries[0] if all(type(s.get(key)) in (int, float) for s in summaries)]
    pairs = {key: mean_and_half_width([summary[key] for summary in summaries]) for key in keys}
    return {
        "runs": len(summaries),
        "mean": {key: mean for key, (mean, _) in pairs.items()},
        "half_width": {key: half_width for key, (_, half_width) in pairs.items()},
    }
