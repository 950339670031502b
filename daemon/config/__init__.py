"""`bench.toml`."""
