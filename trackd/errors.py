"""The base of every error that is the input's fault."""


class InputError(ValueError):
    """Bad usage, config or data. Its message is for the user; commands exit with status 2."""
