import pytest

from prosumer_env.series.zones import standard_minutes


@pytest.mark.parametrize(
    ("zone", "year", "hours"),
    [
        ("Africa/Casablanca", 2024, 1),
        ("Africa/El_Aaiun", 2022, 1),
        ("Africa/Casablanca", 2016, 0),
        ("Europe/Dublin", 2024, 0),
        ("Africa/Windhoek", 2016, 1),
        ("Africa/Windhoek", 2024, 2),
        ("America/Santiago", 2017, -4),
        ("Australia/Sydney", 2024, 10),
    ],
)
def test_standard_time_is_winters_clock_and_ramadan_is_no_winter(zone, year, hours):
    assert standard_minutes(zone, year) == 60 * hours
