"""Helpers that know nothing of NMR: checks, files, messages, array types, threads."""
