"""Drivers, one file for each instrument family. `registry` maps names to them."""
