"""The amplitudes in a later run, read with the lines that were fitted to its reference."""
