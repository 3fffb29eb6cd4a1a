"""The R package's way in: one call of a public function, from a JSON file and to another. It is no public interface."""

import inspect
import io
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import butterfish_sca as bsca
from butterfish_sca.cli.running import working

PROTOCOLS = (1, 2)  # in the first, R named a fit by its folder; in the second, it holds the saved fit itself
# R gets the fit back from these, with the study added.
_STUDIES_OF_A_FIT = {
    "project",
    "advice",
    "system_points",
    "sample",
    "retrospective",
    "history",
    "residuals",
    "profile",
    "jitter",
    "self_test",
    "hindcast",
    "reweight",
}
_WRITE_INPUTS = {"convert", "update"}  # these write their own files, and give only lines of text
_NOT_FOR_R = {"example", "figure", "figure_names"}
_OTHER_RELEASE = "this R package and this engine are of different releases. Install both from one"


def from_r(request: Path, answer: Path) -> None:
    """Do what the file `request` asks, and write the result's tables and summary to the file `answer`."""
    from butterfish_sca.api.fitting import refreshed
    from butterfish_sca.results import archive
    from butterfish_sca.results.fit import with_its_fit

    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="replace")  # as R reads it; Windows would use its code page
    asked = json.loads(request.read_bytes(), object_hook=_decoded)
    name = _function_name(asked)
    unnamed = asked.get("unnamed", [])
    arguments = asked["arguments"] or {}  # R writes an empty list as []
    if name in _WRITE_INPUTS:
        answer.write_bytes(archive.json_bytes({"lines": _call(name, unnamed, arguments)}))
        return

    out = Path(asked["out"])
    with working(out) as display:
        if "workers" in arguments:
            arguments["compute"] = display.compute(arguments.pop("workers"), None, None)
        result = arguments["fit"] if name == "save" else _call(name, unnamed, arguments)
        new_warnings = result.warnings
        new_notices = list(result.notices)
        if name in _STUDIES_OF_A_FIT:
            result, notices_of_redoing = refreshed(with_its_fit(result))
            new_notices += notices_of_redoing
        bsca.save(result, out, report=asked["report"], inputs=_files_among([*unnamed, *arguments.values()]))
    if "saved_fit" in asked and isinstance(result, bsca.Fit):
        Path(asked["saved_fit"]).write_bytes(archive.pack(result))
    messages = {"new_warnings": new_warnings, "new_notices": new_notices}
    answer.write_bytes(archive.json_bytes(_encoded(result) | messages))


def _function_name(asked: dict[str, Any]) -> str:
    """The present name of the public function that R asks for. An earlier R package may use an old one."""
    name = bsca._OLD_NAMES.get(asked["function"], asked["function"])  # type: ignore[attr-defined]
    is_public = name in dir(bsca) and inspect.isfunction(getattr(bsca, name))
    if asked["protocol"] not in PROTOCOLS or not is_public or name in _NOT_FOR_R:
        raise bsca.InputError(_OTHER_RELEASE)
    return name


def _files_among(arguments: list[Any]) -> list[str]:
    """The arguments that name files, which no result may be written over. A saved fit may be replaced."""
    texts = [value for value in arguments if isinstance(value, str)]
    return [text for text in texts if os.path.isfile(text) and not text.lower().endswith(".zip")]


def _call(name: str, unnamed: list[Any], arguments: dict[str, Any]) -> Any:
    function = getattr(bsca, name)
    try:
        inspect.signature(function).bind(*unnamed, **arguments)
    except TypeError as error:
        raise bsca.InputError(f"{name}: {error}") from None
    return function(*unnamed, **arguments)


def _decoded(value: dict[str, Any]) -> Any:
    """What a JSON object from R stands for: a data frame or a fit if it is marked as one, or else itself."""
    import pandas as pd

    from butterfish_sca.results import archive

    if ".table" in value:
        return pd.DataFrame(value[".table"])
    if ".saved_fit" in value:
        return archive.unpack(Path(value[".saved_fit"]).read_bytes(), value["label"])
    if ".fit" in value:
        return _fit_in_folder(value[".fit"], value.get("nll"))
    return value


def _fit_in_folder(folder: str, nll_in_r: float | None) -> "bsca.Fit":
    """The fit of an R object of an earlier release, which holds only the name of its folder."""
    fit = bsca.load(folder)
    if nll_in_r is not None and not math.isclose(fit.nll, nll_in_r, rel_tol=1e-12):  # JSON may round the last digit
        raise bsca.InputError(f"{folder}: another fit has been saved here since this R object was made. Fit it again")
    return fit


def _encoded(result: "bsca.Fit | bsca.Study") -> dict[str, Any]:
    """The result as R reads it, with each table as its columns by name."""
    from butterfish_sca.results.fit import stocks_of
    from butterfish_sca.results.words import headline

    tables = {}
    for name, table in result.tables.items():
        tables[name] = {column: table[column].to_numpy() for column in table}
    return {
        "summary": dict(result.summary) | {"warnings": result.warnings, "notices": result.notices},
        "headline": headline(result.summary) if isinstance(result, bsca.Fit) else [],
        "tables": tables,
        "stocks": {name: _encoded(stock) for name, stock in stocks_of(result).items()},
    }
