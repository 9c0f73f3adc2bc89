"""Refocusing: which spins to flip, and when. Nothing here knows Qiskit or waveforms.

The words used here are defined in the glossary of docs/architecture.md.
"""
