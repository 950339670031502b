"""The role `alert`."""
