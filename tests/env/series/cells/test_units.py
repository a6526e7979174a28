import pytest

from prosumer_env.series.cells.units import named_unit

NAMES = {
    "W": [
        "Ash [W]",
        "power_w",
        "activePowerW",
        "Leistung in W",
        "Load (watts)",
        "Power / W",
        "P (avg W)",
    ],
    "kW": ["Load (kW)", "net_kw", "Load [kWh/h]", "home1_kw", "Kilowatts"],
    "kWh": [
        "KWH/hh (per half hour)",
        "consumptionkWh",
        "Day rate kWh",
        "Home 1 kWh",
        "(kW/h)",
        "north_k_wh",
        "kW·h",
        "kW-hr",
        "Energy/kWh",
    ],
    "Wh": ["energy_wh", "Ash (Wh)", "Watt-hours", "energyWh"],
    "MW": ["Load [MW]", "demand_mw"],
    "GW": ["Load [GW]", "solar_gw"],
    "GWh": ["Wind (GWh)"],
    "per-kWh": ["Price (EUR/kWh)", "$/kWh", "SEK_per_kWh", "price_eur_kwh", "Preis € pro kWh"],
    "per-MWh": ["Day-ahead [€/MWh]", "LMP ($/MWh)"],
    "cents-per-kWh": [
        "Rate inc. VAT (p/kWh)",
        "ct/kWh",
        "GBp/kWh",
        "¢/kWh",
        "øre/kWh",
        "Cents per kWh",
    ],
    None: [
        *(
            "Flat W",
            "MW",
            "GW",
            "BMW",
            "Walsh",
            "Watts",
            "White",
            "Sun (W/m²)",
            "PV 5 kW",
            "Battery 10kWh",
        ),
        *("Roof (kWp)", "kvarh", "kWh/day", "Load [W] or [kW]", "WH 2"),
    ],
}


@pytest.mark.parametrize(("unit", "name"), [(u, n) for u, names in NAMES.items() for n in names])
def test_the_unit_in_a_name(unit, name):
    assert named_unit(name) == unit


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("price_kwh", "per-kWh"),
        ("Unit rate (p)", "cents-per-kWh"),
        ("rate_p_k_wh", "cents-per-kWh"),
        ("Price (EUR)", None),
    ],
)
def test_prices_need_fewer_words(name, unit):
    assert named_unit(name, is_price=True) == unit
