"""Documents and figures for people to read."""
