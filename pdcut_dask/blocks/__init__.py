"""From an LP to blocks and back, and the final check."""
