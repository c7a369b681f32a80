"""The one path from a problem to its result: choose, distribute, iterate, verify."""
