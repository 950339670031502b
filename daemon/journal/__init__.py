"""The journal: readings are written to disk first, then sent until `record` gives a receipt."""
