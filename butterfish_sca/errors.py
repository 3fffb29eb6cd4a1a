"""The error that users can mend."""

import difflib
from collections.abc import Iterable

MOST_FAULTS = 30


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cause."""


def bad_input(file: object, place: str, cause: str) -> InputError:
    return InputError(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")


def raise_all(faults: Iterable[object]) -> None:
    """One error for all of them, if there are any."""
    texts = list(dict.fromkeys(map(str, faults)))
    if len(texts) > MOST_FAULTS:
        texts[MOST_FAULTS:] = [f"... and {len(texts) - MOST_FAULTS} more."]
    if texts:
        raise InputError("\n".join(texts))


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or a short list of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word, names, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."


def missing_extra(what: str, extra: str) -> InputError:
    return InputError(f'{what} needs the "{extra}" extra. In the project\'s folder, run: pip install ".[{extra}]"')
