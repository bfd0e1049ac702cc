"""Signals, outages and random numbers, with no walker and no prices."""
