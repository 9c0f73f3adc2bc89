"""The compiled loops behind `numerics/stepping.py`. Importing its modules imports numba."""
