"""From an ideal network to a Schedule."""
