"""The paper's Gaussian pulses, their correction rules and their profiles."""
