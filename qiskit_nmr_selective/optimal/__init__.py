"""Optimal control: a whole unitary on a few spins as one waveform. `search` leads the way."""
