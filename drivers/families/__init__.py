"""One instrument family to a file. `registry` gives each its name."""
