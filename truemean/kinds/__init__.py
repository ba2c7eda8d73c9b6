"""Readings that are not plain samples: held values, counters, angles and rare glitches.

Each is turned into a plain or a time-weighted series on its way into the statistics, so that the
server, `fit` and `track` treat it alike. Start at `intake`.
"""
