"""Reading stock data in whichever format it is."""

from collections.abc import Mapping
from typing import Any

from butterfish_sca.data.asap3.read import read_asap3
from butterfish_sca.data.files import Files
from butterfish_sca.data.folder.read import read_folder
from butterfish_sca.data.lowestoft.finding import is_lowestoft
from butterfish_sca.data.lowestoft.read import read_lowestoft
from butterfish_sca.data.stock import Stock
from butterfish_sca.data.tables.workbook import is_workbook


def data_format(files: Files, path: str, lowestoft: Mapping[Any, str] | None = None) -> str:
    """The format of the data at `path`: "tables", "asap3" or "lowestoft".

    `lowestoft` has the files of that format that a run file names.
    """
    names = files.listing(path)
    if names is None:
        return "tables" if is_workbook(files, path) else "asap3"
    return "lowestoft" if lowestoft or is_lowestoft(names) else "tables"


def read_stock(
    files: Files, path: str, lowestoft: Mapping[Any, str] | None = None, as_version_1: bool = False
) -> Stock:
    """The stock at `path`. `as_version_1` reads it as fits of model version 1 did."""
    kind = data_format(files, path, lowestoft)
    if kind == "lowestoft":
        return read_lowestoft(files, path, lowestoft or {}, as_version_1)
    return read_asap3(files, path) if kind == "asap3" else read_folder(files, path, as_version_1)
