"""Cuts a circuit into stages, each with the coupling angles that it must reach."""
