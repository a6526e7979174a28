"""Charging sessions as constraints of a convex program, straight from the rules in the manual."""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse


def rows_of(scenario, group):
    """A population's sessions as (vehicle, arrival, departure, kWh), in hours from the start."""
    log, start = group.vehicle.sessions.read(None), np.datetime64(scenario.calendar.start)
    on, off = ((each - start) / np.timedelta64(1, "h") for each in (log.arrival, log.departure))
    return list(zip(log.vehicle, on, off, log.energy_kwh, strict=True))


def within(rows, hours, power_kw):
    """The sessions of a run, each with what the charger can give and the run's ends leave."""
    for vehicle, arrival, departure, kwh in rows:
        on, off, stay = max(arrival, 0), min(departure, hours), departure - arrival
        if off > on:
            yield vehicle, on, off, min(kwh, power_kw * stay) * (off - on) / stay


def slots_of(on, off):
    """Each hour of a session, with the share of it that is plugged in."""
    hours = range(math.floor(on), math.ceil(off))
    return [(hour, min(off, hour + 1) - max(on, hour)) for hour in hours]


def on_arrival_kw(rows, hours, power_kw, vehicles):
    """What each vehicle draws if it charges at once, as [hour, vehicle]."""
    draws = np.zeros((hours, len(vehicles)))
    for vehicle, on, off, kwh in within(rows, hours, power_kw):
        left = kwh
        for hour, share in slots_of(on, off):
            draws[hour, vehicles.index(vehicle)] += min(left, power_kw * share)
            left -= min(left, power_kw * share)
    return draws


def vehicle_flows(rows, hours, fields, vehicles, constraints):
    """What each vehicle may draw in kW, as [hour, vehicle]. `fields` is a population's vehicle."""
    slots = [
        (hour * len(vehicles) + vehicles.index(vehicle), share, kwh, hour <= on, hour + 1 >= off)
        for vehicle, on, off, kwh in within(rows, hours, fields.power_kw)
        for hour, share in slots_of(on, off)
    ]
    cell, share, kwh, is_first, is_last = map(np.array, zip(*slots, strict=True))
    draw = taken = cp.Variable(len(slots), nonneg=True)
    if v2g := fields.v2g:
        given, missing = (cp.Variable(len(slots), nonneg=True) for _ in range(2))
        before = sparse.diags_array(1.0 * ~is_first[1:], offsets=-1) @ missing + is_first * kwh
        draw = taken - given
        constraints += [
            taken / fields.power_kw + given / v2g.power_kw <= share,
            missing == before - taken + given / v2g.round_trip,
            missing <= np.maximum(kwh, v2g.depth_kwh),
            missing[np.flatnonzero(is_last)] == 0,
        ]
    else:
        by_session = _summing(is_first.cumsum() - 1, is_first.sum())
        constraints += [taken <= fields.power_kw * share, by_session @ taken == kwh[is_first]]
    by_cell = _summing(cell, hours * len(vehicles)) @ draw
    return cp.reshape(by_cell, (hours, len(vehicles)), order="C")


def _summing(group, groups):
    items = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, items)), (groups, len(group)))
