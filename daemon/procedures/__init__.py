"""Procedures that drive the instruments. `analyze` plans them, and `acquire` executes them."""
