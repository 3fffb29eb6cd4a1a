"""Which of a folder's files is which: by the names that SAM and the VPA suite give them, and by their type codes."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

from butterfish_sca.data.files import Files
from butterfish_sca.errors import InputError, bad_input, suggest

# The words in each kind's file name; SAM's comes first.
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
DISCARDS = ("discards", "discard_weight")  # kinds that are known by their codes alone
KINDS = (*NAMES, *DISCARDS)
_LANDED_WEIGHT = ("lw", "wela")
_OPTIONAL = ("f_before_spawning", "m_before_spawning")
# A type code is the second number of a file's second line. Where there are discards, 2 and 3 are of the landings.
_CODES = {
    "2": "catch",
    "3": "catch_weight",
    "4": "stock_weight",
    "5": "natural_mortality",
    "6": "maturity",
    "7": "f_before_spawning",
    "8": "m_before_spawning",
}
_DISCARD_CODES = {"22": "discards", "23": "discard_weight"}
_WHOLE_CATCH_CODES = {"25": "catch", "26": "catch_weight"}
_TEXT_SUFFIXES = ("", ".dat", ".txt", ".ind", ".idx")


def is_lowestoft(names: list[str]) -> bool:
    """Whether a folder with these file names holds Lowestoft files, and not the tables of our own format."""
    has_tables = any(re.fullmatch(r"stock|natural.?mortality", PurePosixPath(name).stem.lower()) for name in names)
    telling_words = (*NAMES["catch"], "lanum", *NAMES["natural_mortality"])
    return not has_tables and bool(_named(names, telling_words) or _index_files(names))


def find_files(files: Files, path: str, chosen: Mapping[str, str]) -> dict[str, str]:
    """Each kind's file name. `chosen` are those that the run file names."""
    names = files.listing(path) or []
    has_sams_names = all(f"{words[0]}.dat" in map(str.lower, names) for words in NAMES.values())
    in_index = [] if has_sams_names else _in_index_files(files, path, names)
    looked_at = in_index if files.earlier_rules else [name for name in names if _is_text(name) or name in in_index]
    codes = _type_codes(files, path, looked_at)

    kinds: dict[str, str] = {}
    faults = []
    for kind, name in chosen.items():
        if name not in names:
            faults.append(f"lowestoft.{kind} names {name}, which is not here. {suggest(name, names)}")
    for kind, words in NAMES.items():
        # Which weights are wanted depends on whether the catch file holds only the landings.
        if kind == "catch_weight" and "catch" in kinds and not faults and not files.earlier_rules:
            kinds |= _discard_files(files, path, kinds["catch"], chosen, in_index, codes)
        if kind in chosen:
            kinds[kind] = chosen[kind]
            continue
        best, others = _candidates(kind, names, in_index, codes, files.earlier_rules)
        if kind == "catch_weight" and "discards" in kinds:
            best = _of_landings(best + others, names, codes)
            others = []
            words = _LANDED_WEIGHT
        if len(best) > 1:
            faults.append(
                f"{' and '.join(best)} could each be the {kind}. Pick one in the run file: "
                f'lowestoft.{kind} = "{best[0]}"'
            )
        elif best:
            kinds[kind] = best[0]
            if others:
                files.note(
                    f"{best[0]} is read as the {kind}, and not {', '.join(others)}. lowestoft.{kind} picks another."
                )
        elif kind not in _OPTIONAL:
            faults.append(
                f"the Lowestoft file {words[0]}.dat is missing. If it has another name, give that as lowestoft.{kind}"
            )
    if faults:
        raise bad_input(files.label(path), "", "\n".join(faults))

    unread = [name for name in names if _is_text(name) and name not in (*kinds.values(), *_index_files(names))]
    if unread:
        files.note(f"{', '.join(unread)}: not read. The catch is fitted whole, landings and discards together.")
    return kinds


def _candidates(
    kind: str, names: list[str], in_index: list[str], codes: Mapping[str, str], earlier_rules: bool
) -> tuple[list[str], list[str]]:
    """The files that best suit this kind, and the others that are named as one."""
    words = NAMES[kind]
    by_name = _named(names, words)
    listed = [name for name in in_index if _kind_of(name, codes) == kind]
    by_code = [name for name in codes if _kind_of(name, codes) == kind]
    by_whole_catch_code = (
        [] if earlier_rules else [name for name in codes if _WHOLE_CATCH_CODES.get(codes[name]) == kind]
    )
    sams = [name for name in by_name if name.lower() == f"{words[0]}.dat"]
    best = sams or by_whole_catch_code or listed or by_name or by_code
    return best, [name for name in dict.fromkeys(listed + by_name) if name not in best]


def _of_landings(catch_weights: list[str], names: list[str], codes: Mapping[str, str]) -> list[str]:
    """The files that best suit the landings' weights. Those of the whole catch would count the discards twice."""
    by_name = _named(names, _LANDED_WEIGHT)
    not_whole = [name for name in catch_weights if codes.get(name) not in _WHOLE_CATCH_CODES]
    by_code = [name for name in codes if codes[name] == "3" and _kind_of(name, codes) == "catch_weight"]
    return by_name or not_whole or by_code


def _kind_of(name: str, codes: Mapping[str, str]) -> str | None:
    """The kind of data in a file. Its name says more than its code, which is often copied from another file."""
    by_name = [kind for kind, words in NAMES.items() if _named([name], words)]
    return by_name[0] if by_name else _CODES.get(codes.get(name, ""))


def _discard_files(
    files: Files, path: str, catch: str, chosen: Mapping[str, str], in_index: list[str], codes: Mapping[str, str]
) -> dict[str, str]:
    """The files of discards and their weights to add to the file `catch`; none unless it holds only landings."""
    by_kind = {}
    for code, kind in _DISCARD_CODES.items():
        with_code = [name for name in codes if codes[name] == code]
        listed = [name for name in with_code if name in in_index]
        if kind in chosen:
            by_kind[kind] = [chosen[kind]]
        else:
            by_kind[kind] = listed if listed else with_code
    if not by_kind["discards"]:
        return {}
    numbers = by_kind["discards"][0]
    if "discards" not in chosen:
        if codes.get(catch) in _WHOLE_CATCH_CODES:
            return {}
        if _named([catch], NAMES["catch"]) and not (numbers in in_index and catch in in_index):
            files.note(
                f"{catch} is named as the whole catch, so the discards of {numbers} are not added. If it holds only "
                f'landings, set lowestoft.discards = "{numbers}".'
            )
            return {}
    for kind, candidates in by_kind.items():
        if len(candidates) != 1:
            trouble = f"{' and '.join(candidates)} could each be the {kind}" if candidates else "they have no weights"
            cause = f"{numbers} holds discards, but {trouble}. Name a file as lowestoft.{kind}"
            raise bad_input(files.label(path), "", cause)
    return {kind: candidates[0] for kind, candidates in by_kind.items()}


def _is_text(name: str) -> bool:
    return not name.startswith((".", "~")) and PurePosixPath(name).suffix.lower() in _TEXT_SUFFIXES


def _named(names: list[str], words: tuple[str, ...]) -> list[str]:
    """The text files whose names have one of the words."""
    return [name for name in names if _is_text(name) and any(_has_word(name, word) for word in words)]


def _has_word(name: str, word: str) -> bool:
    """Whether a file's name has this word. One of over three letters may end a longer one, as in codcanum.txt."""
    parts = re.split(r"[^a-z]+", PurePosixPath(name).stem.lower())
    if len(word) > 3:
        return any(part.endswith(word) for part in parts)
    return word in parts


def _index_files(names: list[str]) -> list[str]:
    """The files that list a stock's other files, as the VPA suite's index file does."""
    by_suffix = [name for name in names if name.lower().endswith((".ind", ".idx"))]
    return by_suffix + _named(names, ("index", "ind", "low"))


def _in_index_files(files: Files, path: str, names: list[str]) -> list[str]:
    """The files that any index file lists."""
    by_lower_case = {name.lower(): name for name in names}
    listed = []
    for index in _index_files(names):
        for line in files.text(f"{path}/{index}").split("\n")[1:]:
            name = by_lower_case.get(PurePosixPath(line.strip().replace("\\", "/")).name.lower())
            if name:
                listed.append(name)
    return list(dict.fromkeys(listed))


def _type_codes(files: Files, path: str, names: list[str]) -> dict[str, str]:
    """The type code of each of these files that has one."""
    glance = files.fork()  # so that a file which is only looked at is not saved with the fit
    codes = {}
    for name in names:
        try:
            lines = glance.text(f"{path}/{name}").split("\n", 2)
        except InputError:  # it is no text
            continue
        second_line = lines[1].split() if len(lines) > 1 else []
        if len(second_line) > 1:
            codes[name] = second_line[1]
    return codes
