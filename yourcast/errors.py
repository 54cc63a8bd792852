"""The root exception and the root warning."""


class YourcastError(ValueError):
    """Input or settings that cannot be used. The message names the cause and a remedy."""


class YourcastWarning(UserWarning):
    """Something that changes a result, and that the caller may not have intended."""
