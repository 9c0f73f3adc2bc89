"""The fit of spectra whose lines are known: their places, their shape and their gain."""
