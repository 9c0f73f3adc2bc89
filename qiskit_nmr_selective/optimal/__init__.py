"""Optimal control: a whole unitary on a few spins as one waveform. Start at `search`."""
