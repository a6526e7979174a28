"""Reproduce tables 3 to 5 of Babonneau, Foguen, Haurie and Malhamé, on vehicle charging."""

from collections.abc import Iterable

import numpy as np

from prosumer_env.jobs import solve
from prosumer_env.progress import Progress
from prosumer_env.report.charts import Chart
from prosumer_env.report.tables import TextTable, scores_of, side_by_side
from prosumer_env.reproduction.page import Page, retitled
from prosumer_env.studies.vehicles.presentation import PRESENTATION
from prosumer_grids.dispatch import RobustDispatch

_SLICES = ("Morning", "Afternoon", "Evening", "Night")
_TABLE_1 = np.array([0.32, 0.47, 0, 0])
_TABLE_3 = (3.11, 7.05, 0, 39.44)
_TABLE_4 = np.array([[18.4, 1.9, 0, 28.3], [8.7, 8.2, 7.9, 9.5]])
_TABLE_5 = (11.2, 0, 0, 37.7)


def reproduce(quick: bool, progress: Progress) -> Page:
    names = "ev-wardrop", "ev-mean-field", "ev-robust", "ev-ieee14"
    wardrop, mean_field, robust, grid = (solve(name, progress=progress) for name in names)
    evening = np.array([name == "Evening" for name in _SLICES])
    target = RobustDispatch(_TABLE_1, _TABLE_4[1], evening, risk=0.05).target(_TABLE_4[0])
    fitted = "Table 3: Wardrop charging (fitted, so no evidence)"
    scores = scores_of(PRESENTATION)
    parts: list[TextTable | Chart] = [
        _table(fitted, ours=wardrop.charging, paper=_TABLE_3),
        _table(
            "Table 4: mean-field charging (the paper's parameters are unpublished)",
            our_mean=mean_field.charging,
            paper_mean=_TABLE_4[0],
            our_deviation=mean_field.charging_sd,
            paper_deviation=_TABLE_4[1],
        ),
        _table(
            "Table 5: robust dispatch, from the paper's tables 1 and 4", ours=target, paper=_TABLE_5
        ),
        _table(
            "The robust loop on our own mean field",
            charging=robust.charging,
            target=robust.target,
            price=robust.price,
        ),
        side_by_side("Coordination on the 14-bus grid", {"": grid.summary}, scores),
        *retitled(mean_field, charging="Mean-field charging"),
        *retitled(robust, price="Prices under robust dispatch", convergence="The robust loop"),
        *retitled(grid, demand="Demand on the 14-bus grid"),
    ]
    answer = (
        f"Robust dispatch gives the paper's table 5 within {np.abs(target - _TABLE_5).max():.2f}, "
        "if evening charging is barred. The paper's Léman dispatch data is unpublished."
    )
    return Page("Babonneau, Foguen, Haurie and Malhamé, reproduced", answer, parts)


def _table(title: str, **columns: Iterable[float]) -> TextTable:
    header = ["", *(name.replace("_", " ").capitalize() for name in columns)]
    rows = zip(_SLICES, *columns.values(), strict=True)
    return TextTable(title, header, [[name, *(f"{v:.2f}" for v in row)] for name, *row in rows])
