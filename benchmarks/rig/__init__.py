"""What the daemon's benchmarks share."""
