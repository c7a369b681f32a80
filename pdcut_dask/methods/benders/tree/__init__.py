"""Branch and cut on the master, for integer linking variables."""
