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
    """Whether this is a pandas table. It doesn't import pandas, which is slow."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def store_table(files: Files, name: str, table: Any) -> str:
    """Put a pandas table among the `files` as CSV, and return its path there."""
    path = f"{MEMORY}/{name}.csv"
    if table.columns.nlevels > 1:
        raise bad_input(path, "header", "the columns have several levels. Give each one name")
    # A named index holds data, such as the years; any other only numbers the rows.
    index_names = [label for label in table.index.names if label is not None and label not in table.columns]
    if index_names:
        table = table.reset_index(index_names)
    text = table.to_csv(index=False, lineterminator="\n").encode()
    if len(text) > MAX_BYTES:
        raise bad_input(path, "", f"as CSV it is over the limit of {MAX_BYTES // 1024**2} MB")
    files.contents[path] = text
    return path


def store_folder(files: Files, tables: Mapping[Any, Any], over: str | None = None, name: str = "data") -> str:
    """Put a data folder among the `files`, and return its path there.

    `tables` has a pandas table or a file's path for each table's name. The rest come from the folder `over`.
    """
    folder = f"{MEMORY}/{name}"
    given = {file_stem(column_key(str(key))): table for key, table in tables.items()}
    if len(given) < len(tables):
        raise bad_input(folder, "", f"two of these name the same table: {', '.join(map(str, tables))}")
    # `over` may be this very folder, so its tables are read before it is emptied.
    kept = {} if over is None else _other_tables(files, over, given)
    for path in list(files.contents):
        if path.startswith(f"{folder}/"):
            del files.contents[path]

    for file_name, contents in kept.items():
        files.contents[f"{folder}/{file_name}"] = contents
    for table_name, table in given.items():
        if is_table(table):
            store_table(files, f"{name}/{table_name}", table)
        elif isinstance(table, str | Path):
            on_disk = (files.folder or Path()) / table
            files.contents[f"{folder}/{table_name}{Path(table).suffix}"] = read_bytes(on_disk)
        else:
            cause = f"a pandas table or a file's path is needed, and this is a {type(table).__name__}"
            raise bad_input(folder, f"table '{table_name}'", cause)
    return folder


def _other_tables(files: Files, folder: str, replaced: Mapping[str, Any]) -> dict[str, bytes]:
    """The bytes of the folder's tables that are not `replaced`, by their file names."""
    file_names = files.listing(folder)
    if file_names is None:
        raise bad_input(files.label(folder), "", "single tables can replace only those of a folder. Convert it first")
    others = {}
    for file_name in file_names:
        if is_table_file(file_name) and column_key(PurePosixPath(file_name).stem) not in replaced:
            others[file_name] = files.read(f"{folder}/{file_name}")
    return others


def is_table_file(name: str) -> bool:
    """Whether a file's name is that of a table, and not of a hidden file or one of Excel's lock files."""
    return name.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")) and not name.startswith(("~$", "."))
