"""What every layer shares: one-spin rotations, the rotating frame, the console's limits."""
