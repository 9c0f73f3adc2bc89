"""Envelopes: the standard ones, and a lab's own from shape files."""
