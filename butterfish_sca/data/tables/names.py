"""When two spellings are one name."""

import re
import unicodedata
from collections.abc import Iterable

from butterfish_sca.data.text import unguard

_WHOLE_NUMBER = re.compile(r"0*([0-9]+)(?:[.,]0*)?")
_DECIMAL_CODE = re.compile(r"([0-9]+)[.,]([0-9]+)")


def column_key(header: str) -> str:
    """A header without its case, spaces and punctuation: 'Sample Size ' and 'sampleSize' are sample_size."""
    text = unicodedata.normalize("NFKC", unguard(header))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", text)
    return re.sub(r"[^\w+]+", "_", text.casefold()).strip("_")


def plain_code(text: str) -> str:
    """A code without what programs add to a number: 01010 and 1010.0 are 1010, and 27,4 is 27.4."""
    whole = _WHOLE_NUMBER.fullmatch(text)
    if whole:
        return whole[1]
    decimal = _DECIMAL_CODE.fullmatch(text)
    if decimal is None:
        return text
    # The workbook reader gives three decimals a fourth, so that they can't pass for thousands.
    decimals = decimal[2].removesuffix("0") if len(decimal[2]) == 4 else decimal[2]
    return f"{decimal[1]}.{decimals}"


def name_key(name: str) -> str:
    """What all spellings of a name share: 'Otter Trawl', 'otter_trawl' and 'OTTERTRAWL' have one key.

    A space between digits stays, as cruise 1, station 11 is not cruise 11, station 1.
    """
    words = re.split(r"[\s_]+", unicodedata.normalize("NFKC", name).casefold().strip())
    spaced = " ".join(plain_code(word) for word in words)
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", spaced)


class KnownNames:
    """The names of one table, for finding those of another among them."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._by_key: dict[str, list[str]] = {}
        for name in self.names:
            self._by_key.setdefault(name_key(name), []).append(name)

    def find(self, name: str) -> str | None:
        """The known name that is spelt just so, or else the only one that differs in case or spaces alone."""
        if name in self.names:
            return name
        alike = self._by_key.get(name_key(name), [])
        return alike[0] if len(alike) == 1 else None
