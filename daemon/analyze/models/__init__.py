"""Fits drift models, and decides which one is in use."""
