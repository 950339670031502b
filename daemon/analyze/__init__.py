"""The role `analyze`."""
