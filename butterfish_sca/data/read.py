"""Reading stock data in whichever format it is."""

from butterfish_sca.data.asap3.read import read_asap3
from butterfish_sca.data.files import Files
from butterfish_sca.data.folder.read import read_folder
from butterfish_sca.data.lowestoft import is_lowestoft, read_lowestoft
from butterfish_sca.data.stock import Stock
from butterfish_sca.data.table import is_workbook


def data_format(files: Files, path: str) -> str:
    names = files.listing(path)
    if names is None:
        return "tables" if is_workbook(files, path) else "asap3"
    return "lowestoft" if is_lowestoft(names) and "stock.csv" not in map(str.lower, names) else "tables"


def read_stock(files: Files, path: str) -> Stock:
    readers = {"asap3": read_asap3, "tables": read_folder, "lowestoft": read_lowestoft}
    return readers[data_format(files, path)](files, path)
