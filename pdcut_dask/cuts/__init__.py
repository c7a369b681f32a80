"""The four facts, the questions that yield them, and the masters built from them."""
