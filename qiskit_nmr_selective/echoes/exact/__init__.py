"""Exact refocusing with pulses of zero length, by a linear programme."""
