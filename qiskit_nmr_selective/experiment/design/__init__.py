"""Works out an experiment: its preparation, its readouts, and the runs that join them."""
