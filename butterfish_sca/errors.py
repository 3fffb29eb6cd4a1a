"""The error that users can mend, and ways to word it."""

import difflib
from collections.abc import Iterable

# These three are judgements.
MOST_FAULTS = 30  # that one error lists
MOST_CHOICES = 12  # that a suggestion lists
LEAST_LIKENESS = 0.55  # of a known word to a mistyped one, from 0 to 1, for it to be offered


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cause."""


def bad_input(file: object, place: str, cause: str) -> InputError:
    """The error for a fault at a `place` in a `file`, such as a line or a key. The place may be empty."""
    return InputError(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")


def raise_all(faults: Iterable[object]) -> None:
    """Raise one error that lists all the faults, if there are any."""
    texts = list(dict.fromkeys(map(str, faults)))
    if len(texts) > MOST_FAULTS:
        texts[MOST_FAULTS:] = [f"... and {len(texts) - MOST_FAULTS} more."]
    if texts:
        raise InputError("\n".join(texts))


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or a short list of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word, names, n=1, cutoff=LEAST_LIKENESS)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There are none to choose from."
    if len(names) > MOST_CHOICES:
        names[MOST_CHOICES:] = ["..."]
    return f"Choose from: {', '.join(names)}."


def missing_extra(what: str, extra: str) -> InputError:
    """The error for a feature whose optional packages are not installed."""
    return InputError(f'{what} needs the "{extra}" extra. In the project\'s folder, run: pip install ".[{extra}]"')
