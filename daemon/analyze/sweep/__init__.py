"""Plans, runs and evaluates sweeps. `acquire` executes their steps."""
