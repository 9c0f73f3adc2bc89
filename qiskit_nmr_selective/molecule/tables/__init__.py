"""Readers of the tables of shifts and couplings that labs and papers keep."""
