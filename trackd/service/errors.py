"""The error for what goes wrong around the daemon rather than in its input."""


class ServiceError(OSError):
    """A port, a broker or the tracker failed. Its message is for the user; the exit status is 1."""
