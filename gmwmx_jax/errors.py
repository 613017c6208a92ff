"""The exceptions for what a user can mend, and the wording of messages."""

from collections.abc import Sequence


class InputError(ValueError):
    """Bad input. The message names the file, the line and the cause, where they are known.

    Args:
        cause: what is wrong.
        file: the file's name.
        line: the line's number, from 1.

    Examples:
        >>> print(gx.InputError("not a number", "ZIMM.tenv", 12))
        ZIMM.tenv, line 12: not a number
    """

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        place = ", ".join(filter(None, [file, f"line {line}" if line else None]))
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause, self.file, self.line = cause, file, line


class OutputError(InputError):
    """A write that failed on the way, as on a full disk."""


class Note(str):
    """A message that is bookkeeping. Results keep it in `notes`, apart from the warnings."""


def counted(number: int, noun: str) -> str:
    """`1 row` or `2 rows`, for messages."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], most: int = 20) -> str:
    """`A, B and 7 more`."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def roughly(size: float) -> str:
    """Two digits, as in `14,000`."""
    return f"{float(f'{size:.2g}'):,g}"


def printable(text: object) -> str:
    """Without characters that would move a terminal's cursor."""
    return "".join(c if c.isprintable() else "?" for c in str(text))
