"""Optimal control on five to twelve spins: all the samples of a seed. Start at `descent.py`."""
