"""The search for echo trains with pulses of real length. Start at `planner` and `cost`."""
