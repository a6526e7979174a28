import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env import compare
from support import coarse

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    installed = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=next(installed, None), args=QUIET)
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("Chromium is not installed, and scripts/test could not install it")
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    context, problems = browser.new_context(offline=True), []

    def opened(path, unfolded=True):
        page = context.new_page()
        page.on("console", lambda note: note.type == "error" and problems.append(note.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda sent: sent.url.startswith("http") and problems.append(sent.url))
        page.goto(path.as_uri())
        assert page.locator(".plot").count() > 0
        if unfolded:
            page.locator("details").evaluate_all("all => all.forEach(each => each.open = true)")
        waiting = ":not(details:not([open]) *).plot:not(.js-plotly-plot)"
        page.wait_for_function(f"!document.querySelector('{waiting}')", timeout=120_000)
        return page

    yield opened
    context.close()
    assert problems == []


@pytest.fixture(scope="session")
def plotted():
    """The first trace of a name in a chart, as the browser holds it."""
    script = (
        "([id, name]) => document.querySelector(`#${id} .plot`).data.find(t => t.name === name)"
    )
    return lambda page, chart, name: page.evaluate(script, [chart, name])


@pytest.fixture(scope="session")
def homes():
    """Every kind of agent on measured homes, for nine days that take in a leap day."""
    changes = {"start": "2020-02-25", "days": 9, "scored_days": 8, "population.0.buses": [9]}
    return compare(coarse("ieee14-homes", discount=0.999, **changes))


@pytest.fixture(scope="session")
def enlarged():
    """Repeats a result's days and buses, with noise so that no two series are alike."""

    def enlarge(result, days, buses=14):
        data, rng = result.data, np.random.default_rng(0)
        sizes = {"day": days, "time": days * DAY_HOURS, "bus": buses}
        data = data.isel({dim: np.arange(size) % data.sizes[dim] for dim, size in sizes.items()})
        first, hours = data["datetime"].values[0], np.arange(sizes["time"])
        data = data.assign_coords(
            day=np.arange(days) + 1,
            time=hours,
            bus=np.arange(buses) + 1,
            date=("day", first + hours[::DAY_HOURS].astype("timedelta64[h]")),
            datetime=("time", first + hours.astype("timedelta64[h]")),
        )
        data["scored"].values[:] = True
        for array in data.values():
            if "time" in array.dims:
                array.values = array.values * rng.uniform(0, 2, array.shape)
        return replace(result, _build_data=lambda: data)

    return enlarge
