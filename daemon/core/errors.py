"""Errors that reach the user as one line, each with its exit status."""


class UsageError(Exception):
    """Wrong usage, configuration or input file: exit status 2."""


class JobError(Exception):
    """The job failed or a check did not hold: exit status 1."""
