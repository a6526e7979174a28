"""How the report shows the prosumer study's results: its scores, their order and its CSV files."""

from prosumer_env.findings import Summary
from prosumer_env.report.presentation import GAINS, Presentation, Reference, Score
from prosumer_env.studies.prosumers import sentences
from prosumer_env.studies.prosumers.charts import charts


def _of_real_homes(key: str, label: str, form: str) -> dict[str, Score]:
    """Describe a score that each population has for one real home.

    A result that has no `populations`, as those of earlier releases, shows its own `key`.
    """

    def read(run: Summary) -> object:
        return {n: own.get(key) for n, own in run.get("populations", {}).items()} or run.get(key)

    return {key: Score(label, form, read)}


def _of_a_backtest(key: str, label: str, form: str) -> dict[str, Score]:
    return {key: Score(label, form, lambda run: run.get("backtest", {}).get(key))}


PRESENTATION = Presentation(
    title="Prosumers and their market",
    price_unit="$/MWh",
    money_unit="$",
    leading_scores={
        "saving_share": Score("Saving share", "{:.3f}"),
        "saving_share_interval": Score("Its 95% interval over weeks", "{:.3f}"),
        "large_fleet_saving_share": Score("With three times the fleet", "{:.3f}"),
        "congested_saving_share": Score("With lines of 400 MW", "{:.3f}"),
        "daily_saving": Score("Saving ($/day)", "{:,.0f}"),
        "knows_future": Score("Knows the future", "{}"),
        "scored_while_learning": Score("Scored while learning", "{}"),
    },
    scores={
        **_of_a_backtest("storage_correlation", "Correlation with real storage", "{:.3f}"),
        **_of_a_backtest("last_year_correlation", "That of last year's mean day", "{:.3f}"),
        **_of_a_backtest("price_correlation", "Correlation with real prices", "{:.3f}"),
        **_of_a_backtest("given_mwh", "Energy given (MWh)", "{:,.0f}"),
        **_of_a_backtest("real_given_mwh", "Real storage gave (MWh)", "{:,.0f}"),
        "curve_fit": Score("Fit of the supply curves", "{:.3f}"),
        "reached_on_day": Score("Reached on day", "{}"),
        "largest_effect": Score("Devices' largest price effect ($/MWh)", "{:.4g}"),
        "mean_volatility": Score("Mean volatility ($/MWh)", "{:.3f}"),
        "daily_generation_cost": Score("Generation ($/day)", "{:,.0f}"),
        "net_peak_mw": Score("Net peak, for plants (MW)", "{:,.1f}"),
        "net_peak_rise_mw": Score("Net peak rise (MW)", "{:,.1f}"),
        "peak_demand_mw": Score("Gross peak, for wires (MW)", "{:,.1f}"),
        "peak_rise_mw": Score("Gross peak rise (MW)", "{:,.1f}"),
        "largest_ramp_mw": Score("Largest ramp (MW)", "{:,.1f}"),
        GAINS: Score("Who gains ($/day)", "{:,.0f}", sentences.gains_of),
        "daily_co2_t": Score("CO2 (t/day)", "{:,.1f}"),
        "daily_co2_change_t": Score("Change in CO2 (t/day)", "{:,.1f}"),
        "unconverged_days": Score("Days whose bids did not converge", "{:,.0f}"),
        "daily_curtailed_mwh": Score("Curtailed (MWh/day)", "{:,.1f}"),
        "daily_vehicle_mwh": Score("Vehicles' sessions (MWh/day)", "{:,.1f}"),
        "vehicle_shortfall_mwh": Score("Vehicles left short (MWh)", "{:,.1f}"),
        "shed_mwh": Score("Load shed (MWh)", "{:,.1f}"),
        **_of_real_homes("profit_share", "Profit share", "{:.3f}"),
        **_of_real_homes("yearly_gain", "Owner's gain ($/year)", "{:,.0f}"),
        **_of_real_homes("payback_years", "Payback (years)", "{:,.1f}"),
        **_of_real_homes("daily_bill", "Bill ($/day)", "{:,.2f}"),
        **_of_real_homes("idle_daily_bill", "Bill with an idle device ($/day)", "{:,.2f}"),
        "daily_stored_value": Score("Change in stored energy ($/agent/day)", "{:,.2f}"),
        "exploitability": Score("Exploitability ($/agent/day)", "{:.3g}"),
        "exploitability_no_foresight": Score("With no foresight ($/agent/day)", "{:.3g}"),
        "home_peak_kw": Score("Own monthly peak (kW/agent)", "{:,.2f}"),
        "joint_peak_kw": Score("Joint monthly peak (kW/agent)", "{:,.2f}"),
        "daily_hours_over_limit": Score("Over the import limit (h/day)", "{:,.2f}"),
        "approximate_because": Score("Optimum is approximate, for", "{}"),
        "horizon": Score("Horizon", "{}"),
        "start": Score("First day", "{}"),
        "scored_days": Score("Scored days", "{:,.0f}"),
    },
    references={
        "daily_saving": Reference("best_daily_saving", "the most possible"),
        "net_peak_mw": Reference("net_peak_without_storage_mw", "idle devices"),
        "peak_demand_mw": Reference("peak_without_storage_mw", "idle devices"),
        "largest_ramp_mw": Reference("largest_ramp_without_storage_mw", "idle devices"),
        "saving_share": None,
        "daily_generation_cost": None,
    },
    goals=("saving_share", "daily_saving", "daily_generation_cost", "profit_share"),
    main_scores=(
        *("large_fleet_saving_share", "congested_saving_share"),
        *("storage_correlation", "price_correlation", "given_mwh"),
        *("net_peak_rise_mw", "peak_rise_mw", "largest_ramp_mw", "yearly_gain", "profit_share"),
        *("payback_years", "price_gap", "daily_bill", "daily_saving", "daily_co2_change_t"),
        *("daily_curtailed_mwh", "net_peak_mw", "peak_demand_mw", "shed_mwh", "mean_volatility"),
        *("daily_profit", "best_daily_profit", "converged", "price_residual", "exploitability"),
    ),
    verdict=sentences.verdict,
    findings=sentences.findings,
    quantity=sentences.quantity,
    charts=charts,
    exports={
        "prices.csv": ["lmp", "equilibrium_lmp"],
        "bills.csv": ["daily_bill", "equilibrium_daily_bill"],
        "monthly_bills.csv": ["monthly_bill", "equilibrium_monthly_bill"],
        "home_peaks.csv": ["home_peak", "equilibrium_home_peak"],
        "joint_peaks.csv": ["joint_peak", "equilibrium_joint_peak"],
    },
)
