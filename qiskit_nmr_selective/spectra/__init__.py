"""Acquired spectra: the readers of their files, and the fitting of their lines."""
