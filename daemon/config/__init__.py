"""Reads and validates `bench.toml`, with one module for each group of sections."""
