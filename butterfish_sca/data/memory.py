"""Tables given in memory. Each becomes the CSV file that it stands for, so it is read, checked and saved like one."""

import sys
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from butterfish_sca.data.files import MEMORY, Files, read_bytes
from butterfish_sca.data.limits import MAX_BYTES
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.text import file_stem
from butterfish_sca.errors import bad_input


def is_table(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def store_table(files: Files, name: str, table: Any) -> str:
    """Returns the path by which `files` now has it."""
    path = f"{MEMORY}/{name}.csv"
    if table.columns.nlevels > 1:
        raise bad_input(path, "header", "the columns have several levels. Give each one name")
    # A named index holds data, such as the years; any other only numbers the rows.
    labels = [label for label in table.index.names if label is not None and label not in table.columns]
    text = (table.reset_index(labels) if labels else table).to_csv(index=False, lineterminator="\n").encode()
    if len(text) > MAX_BYTES:
        raise bad_input(path, "", f"as CSV it is over the limit of {MAX_BYTES // 1024**2} MB")
    files.contents[path] = text
    return path


def store_folder(files: Files, tables: Mapping[Any, Any], over: str | None = None, name: str = "data") -> str:
    """A data folder of these tables or files, with the other tables of the folder `over`. Returns its path."""
    folder, given = f"{MEMORY}/{name}", {file_stem(column_key(str(key))): table for key, table in tables.items()}
    if len(given) < len(tables):
        raise bad_input(folder, "", f"two of these name the same table: {', '.join(map(str, tables))}")
    kept = {}
    if over is not None:
        names = files.listing(over)
        if names is None:
            raise bad_input(files.label(over), "", "single tables can replace only those of a folder. Convert it first")
        others = [name for name in names if column_key(PurePosixPath(name).stem) not in given]
        kept = {f"{folder}/{name}": files.read(f"{over}/{name}") for name in others if is_table_file(name)}
    for path in [path for path in files.contents if path.startswith(f"{folder}/")]:
        del files.contents[path]
    files.contents |= kept
    for name, table in given.items():
        if is_table(table):
            store_table(files, f"{folder.removeprefix(f'{MEMORY}/')}/{name}", table)
        elif isinstance(table, str | Path):
            files.contents[f"{folder}/{name}{Path(table).suffix}"] = read_bytes((files.folder or Path()) / table)
        else:
            cause = f"a pandas table or a file's path is needed, and this is a {type(table).__name__}"
            raise bad_input(folder, f"table '{name}'", cause)
    return folder


def is_table_file(name: str) -> bool:
    return name.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")) and not name.startswith(("~$", "."))
