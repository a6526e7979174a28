"""A plain calculator of a URDB record's bill, by the rules in docs/reference/tariffs.md."""

from collections import defaultdict

import numpy as np


def blocks(tiers, low, high, price, limit=lambda tier: tier["max"]):
    """The cost of the stretch from `low` to `high` of a total."""
    cost, start = 0.0, 0.0
    for tier in tiers:
        end = np.inf if tier is tiers[-1] else limit(tier)
        cost += price(tier) * max(min(high, end) - max(low, start), 0)
        start = end
    return cost


def buying(tier):
    return tier["rate"] + tier.get("adj", 0)


def selling(tier):
    return tier.get("sell", 0)


def period_at(record, part, time):
    schedule = record[f"{part}week{'end' if time.weekday() > 4 else 'day'}schedule"]
    return schedule[time.month - 1][time.hour]


def energy(record, kwh, days, share):
    """What the month's imports cost, and what its exports earn."""

    def limit(tier):
        return tier["max"] * (days if tier.get("unit") == "kWh daily" else share)

    structure, money = record["energyratestructure"], {1: 0.0, -1: 0.0}
    steps = [(period_at(record, "energy", time), each) for time, each in kwh.items()]
    for sign, price in (1, buying), (-1, selling):
        if "Billing" in record.get("dgrules", ""):
            total = 0.0
            for period, each in steps:
                more = max(sign * each, 0)
                money[sign] += blocks(structure[period], total, total + more, price, limit)
                total += more
            continue
        nets = defaultdict(float)
        for period, each in steps:
            nets[period] += sign * each
        total = sum(max(net, 0) for net in nets.values())
        for period, net in nets.items():
            if net > 0:
                money[sign] += net / total * blocks(structure[period], 0, total, price, limit)
    return money[1], money[-1]


def demand(record, kw):
    cost = 0.0
    if "flatdemandstructure" in record:
        tiers = record["flatdemandstructure"][record["flatdemandmonths"][kw.index[0].month - 1]]
        cost += blocks(tiers, 0, kw.max(), buying)
    for period, tiers in enumerate(record.get("demandratestructure", [])):
        own = [each for time, each in kw.items() if period_at(record, "demand", time) == period]
        cost += blocks(tiers, 0, max([0, *own]), buying)
    return cost


def monthly_bills(record, net_kw):
    """The demand charge and the total, as [month, 2]."""
    step_hours = (net_kw.index[1] - net_kw.index[0]).total_seconds() / 3600
    months, rows = list(net_kw.groupby(net_kw.index.to_period("M"))), []
    credit = owed_for_year = 0.0
    for month, kw in months:
        days = len(kw) * step_hours / 24
        share = days / month.days_in_month
        spans = {"$/day": days, "$/month": share, "$/year": share / 12}
        ends_year = month.month == 12 or month == months[-1][0]
        cost, earned = energy(record, kw * step_hours, days, share)
        if "Billing" in record.get("dgrules", ""):
            cost -= earned
        else:
            cost, credit = max(cost - credit, 0), max(credit - cost, 0) + earned
            cost, credit = (cost - credit, 0) if ends_year else (cost, credit)
        peaks = share * demand(record, kw)
        total = cost + peaks + record["fixedchargefirstmeter"] * spans[record["fixedchargeunits"]]
        least = record["mincharge"] * spans[record["minchargeunits"]]
        if record["minchargeunits"] != "$/year":
            total += max(least - max(total, 0), 0)
        else:
            owed_for_year += least - max(total, 0)
            if ends_year:
                total, owed_for_year = total + max(owed_for_year, 0), 0
        rows.append((peaks, total))
    return np.array(rows)
