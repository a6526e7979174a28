"""Batteries as the solver sees them: prices in, a density's demand out.

cycle     Like batteries stay alike, and follow one path. It is the usual one, and the fastest.
periodic  Noise or turns at waste set them apart, so a density moves by `transport`.
one_day   They start apart and pay for where they end, as in the micro-storage study.
"""
