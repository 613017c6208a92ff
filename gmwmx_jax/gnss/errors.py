"""The one exception for input that a user can mend."""


class InputError(ValueError):
    """Bad input. The message names the file, the line and the cause, where they are known."""

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        place = ", ".join(filter(None, [file, f"line {line}" if line else None]))
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause, self.file, self.line = cause, file, line


def counted(number: int, noun: str) -> str:
    """`1 row` or `2 rows`, for messages."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
