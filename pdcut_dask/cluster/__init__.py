"""Task graphs, resident blocks and the scheduler plugin."""
