"""The role `web`."""
