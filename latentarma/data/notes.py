"""How the reader says what it left out or assumed."""

import warnings


class ReadingNote(UserWarning):
    """The file was read, but part of it was set aside or needed an assumption."""


def note(text: str) -> None:
    warnings.warn(text, ReadingNote, stacklevel=2)
