"""Means over seeds, with their 95% confidence intervals."""

from collections.abc import Mapping, Sequence

import numpy as np

from prosumer_env.findings import Facts, Summary


def mean_and_half_width(values: Sequence[float]) -> tuple[float, float | None]:
    """Return the mean, and half the width of its 95% confidence interval by Student's t.

    The half-width is None if there is only one value.
    """
    from scipy.special import stdtrit

    if len(values) < 2:
        return float(values[0]), None
    if min(values) == max(values):  # Rounding in the mean would leave a tiny width.
        return float(values[0]), 0.0
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * error)


def over_seeds(summaries: Sequence[Summary]) -> Facts:
    """Compute the mean and the half-width of every number that all the summaries hold.

    Both are nested in the same way as the summaries.
    """
    means, half_widths = _statistics(summaries)
    return {"runs": len(summaries), "mean": means, "half_width": half_widths}


def _statistics(summaries: Sequence[Summary]) -> tuple[Facts, Facts]:
    means: Facts = {}
    half_widths: Facts = {}
    for key in summaries[0]:
        if all(type(summary.get(key)) in (int, float) for summary in summaries):
            means[key], half_widths[key] = mean_and_half_width([each[key] for each in summaries])
        elif all(isinstance(summary.get(key), Mapping) for summary in summaries):
            by_name = _statistics([summary[key] for summary in summaries])
            if by_name[0]:
                means[key], half_widths[key] = by_name
    return means, half_widths
