"""The files that `init`, `simulate` and `demo` write."""
