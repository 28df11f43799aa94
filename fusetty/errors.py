"""The one error that users are meant to read, and the errno that a program's call gets."""

import os


class Error(Exception):
    """Something the user can put right. The message is one line: the cause, then the remedy."""


def refusal(code: int) -> OSError:
    """The OSError for an errno, of the subclass that Python would raise."""
    return OSError(code, os.strerror(code))


def first_cause(error: BaseException) -> BaseException:
    """The first exception in a group, however deep. A group's own message names no cause."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
