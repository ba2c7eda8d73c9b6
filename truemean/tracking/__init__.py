"""Follows a quantity that moves, window by window, and notes when each fault begins and ends.

The server and `truemean.track` both feed a `Tracker`, so they say the same of the same readings.
A window's answer uses nothing later than the window's end.
"""
