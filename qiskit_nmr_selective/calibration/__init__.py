"""Measures a sample and its spectrometer. `procedure.py` leads through the steps."""
