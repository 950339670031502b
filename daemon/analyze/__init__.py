"""The role `analyze`: derives channels, fits drift models, and runs calibrations."""
