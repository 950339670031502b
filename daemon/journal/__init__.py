"""On disk first, then sent until `record` gives a receipt."""
