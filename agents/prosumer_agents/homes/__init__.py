"""Homes behind their meters: their load, their tariffs and their bills, whatever device they own.

households   Each population's load and rooftop solar, with their noise
table        A row for each distinct home: its bus, weight, load, tariff, limits and device
accounts     The running bills of those homes, with their devices and without
meter        What a meter reads, and what an hour of that costs
monthly      The parts of a tariff that depend on a whole month
ledger       The rules by which a month's readings become money
usual        The mean of the week before, which stands in for a forecast
"""
