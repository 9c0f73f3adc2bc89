"""How the command names the library's keywords."""

# The command takes times in smaller units: the flag, and how many of its units make a second.
TIME_FLAGS = {
    "p90_s": ("--p90-us", 1e6),
    "clock_s": ("--clock-ns", 1e9),
    "min_dwell_s": ("--min-dwell-us", 1e6),
    "gap_s": ("--gap-us", 1e6),
    "dead_time_s": ("--dead-time-us", 1e6),
    "ringdown_s": ("--ringdown-us", 1e6),
}


def flag_of(keyword: str) -> tuple[str, float]:
    """The flag, and the factor from the keyword's unit to the flag's."""
    return TIME_FLAGS.get(keyword, ("--" + keyword.replace("_", "-"), 1))
