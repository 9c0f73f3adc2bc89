"""The numerical designer of the refined compiler's pulses. Start at `designer`."""
