"""The error and the warning that are meant for users."""


class ModernError(ValueError):
    """Bad input. The message is one line: the file or argument, the cause and the cure."""


class ModernWarning(UserWarning):
    """The result was produced, but there is a reason to doubt it."""
