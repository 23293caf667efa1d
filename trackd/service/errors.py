"""The error for what goes wrong around the daemon rather than in its input."""


class ServiceError(OSError):
    """A port, a broker or the tracker failed. Its message is for the user; the exit status is 1."""


def first_error(error: BaseException) -> BaseException:
    """The first of a group, however deeply groups are nested."""
    return first_error(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
