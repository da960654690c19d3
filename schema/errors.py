"""The error for data that cannot be stored or found."""


class DataError(ValueError):
    """A fault in a file, a name or the database's state. The hint is the remedy."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.hint = hint


class ConnectionLostError(DataError):
    """Of a worker's connection. Its work may be done again."""


def storable(text: str | None) -> str | None:
    """A message may quote a damaged file."""
    return text and text.replace("\0", "?").encode("utf-8", "replace").decode()
