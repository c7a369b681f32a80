"""The only importer of highspy: a resident solver with retries and rays."""
