"""The LP, blocks, options, results and errors: plain data."""
