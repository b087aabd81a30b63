"""Errors that are the user's to mend."""


class InputError(Exception):
    """Bad settings or input. The message names the cause; commands exit with status 2."""


class OperationError(Exception):
    """The machine let us down in a way that a message explains; commands exit with status 1."""
