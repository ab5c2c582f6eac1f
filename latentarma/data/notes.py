"""How the reader says what it left out or assumed."""

from latentarma.errors import listing, warn_all


class ReadingNote(UserWarning):
    """The file was read, but part of it was set aside or needed an assumption."""


def note(text: str) -> None:
    warn_all([text], ReadingNote)


def note_unused(source: str, **options: object) -> None:
    """Name each of these options that was given, since it means nothing for such a `source`."""
    if given := [f"{name}=" for name, value in options.items() if value is not None]:
        note(f"{listing(given, 10)} cannot apply to {source}, and had no effect.")
