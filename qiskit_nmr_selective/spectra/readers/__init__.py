"""Acquired data, with one file for each format.

Each becomes a Signal whose first point is the start of the FID, whose axis rises with the shift,
and which is the mean of its scans.
"""

from .any_format import is_data_folder, numbered_data, read_fid, refuse_other_formats

__all__ = ["is_data_folder", "numbered_data", "read_fid", "refuse_other_formats"]
