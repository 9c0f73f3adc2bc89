"""From the signals of an experiment's runs to the state that they show."""
