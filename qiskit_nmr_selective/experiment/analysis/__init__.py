"""From signals to numbers: the lines, their fit, and the state that they show."""
