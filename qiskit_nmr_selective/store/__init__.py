"""Keeps compiled parts: in a backend's memory, and on disk for other processes and later days."""
