"""Which of a folder's files is which. Analysts name them as SAM or the VPA suite does, with additions."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

from butterfish_sca.data.files import Files
from butterfish_sca.errors import bad_input, suggest

# SAM's name first. The code is the second number of a file's second line.
NAMES = {
    "catch": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "stock_weight": ("sw", "west"),
    "natural_mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop", "mat"),
    "f_before_spawning": ("pf", "fprop"),
    "m_before_spawning": ("pm", "mprop"),
    "survey": ("survey", "surveys", "fleet", "tun", "tuning"),
}
_CODES = dict(zip("2345678", NAMES, strict=False))
_OPTIONAL = ("f_before_spawning", "m_before_spawning")


def _is_text(name: str) -> bool:
    return not name.startswith((".", "~")) and PurePosixPath(name).suffix.lower() in (
        "",
        ".dat",
        ".txt",
        ".ind",
        ".idx",
    )


def _named(names: list[str], words: tuple[str, ...]) -> list[str]:
    def has_word(name: str) -> bool:
        parts = re.split(r"[^a-z]+", PurePosixPath(name).stem.lower())
        return any(part == word or (len(word) > 3 and part.endswith(word)) for part in parts for word in words)

    return [name for name in names if _is_text(name) and has_word(name)]


def _index_files(names: list[str]) -> list[str]:
    by_suffix = [name for name in names if name.lower().endswith((".ind", ".idx"))]
    return by_suffix + _named(names, ("index", "ind", "low"))


def is_lowestoft(names: list[str]) -> bool:
    has_tables = any(re.fullmatch(r"stock|natural.?mortality", PurePosixPath(name).stem.lower()) for name in names)
    return not has_tables and bool(_named(names, NAMES["catch"]) or _index_files(names))


def _listed(files: Files, path: str, names: list[str]) -> dict[str, list[str]]:
    """The files that any index file lists, by what their own headers say that they hold."""
    lower, found = {name.lower(): name for name in names}, dict[str, list[str]]()
    for index in _index_files(names):
        for line in files.text(f"{path}/{index}").split("\n")[1:]:
            if name := lower.get(PurePosixPath(line.strip().replace("\\", "/")).name.lower()):
                codes = [*files.text(f"{path}/{name}").split("\n"), ""][1].split()
                by_name = [role for role, words in NAMES.items() if _named([name], words)]
                role = by_name[0] if by_name else _CODES.get("".join(codes[1:2]), "")
                found[role] = list(dict.fromkeys([*found.get(role, []), name]))
    return found


def find_files(files: Files, path: str, chosen: Mapping[str, str]) -> dict[str, str]:
    """Each kind's file name. `chosen` are those that the run file names."""
    names, label, found, faults = files.listing(path) or [], files.label(path), {}, []
    listed = (
        {}
        if all(f"{words[0]}.dat" in map(str.lower, names) for words in NAMES.values())
        else _listed(files, path, names)
    )
    for role, words in NAMES.items():
        candidates = list(dict.fromkeys(listed.get(role, []) + _named(names, words)))
        usual = [name for name in candidates if name.lower() == f"{words[0]}.dat"]
        best = [chosen[role]] if role in chosen else usual or listed.get(role) or candidates
        if role in chosen and chosen[role] not in names:
            faults.append(f"lowestoft.{role} names {chosen[role]}, which is not here. {suggest(chosen[role], names)}")
        elif len(best) > 1:
            faults.append(
                f"{' and '.join(best)} could each be the {role}. Pick one in the run file: lowestoft.{role} = "
                f'"{best[0]}"'
            )
        elif best:
            found[role] = best[0]
            if role not in chosen and (others := [name for name in candidates if name != best[0]]):
                files.note(
                    f"{best[0]} is read as the {role}, and not {', '.join(others)}. lowestoft.{role} picks another."
                )
        elif role not in _OPTIONAL:
            faults.append(
                f"the Lowestoft file {words[0]}.dat is missing. If it has another name, give that as lowestoft.{role}"
            )
    if faults:
        raise bad_input(label, "", "\n".join(faults))
    if unread := [name for name in names if _is_text(name) and name not in (*found.values(), *_index_files(names))]:
        files.note(f"{', '.join(unread)}: not read. The catch is fitted whole, landings and discards together.")
    return found
