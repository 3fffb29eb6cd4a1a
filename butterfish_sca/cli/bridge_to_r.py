"""The R package's way in: one call of a public function, from a JSON file and to another. It is no public interface."""

import io
import json
import math
import sys
from pathlib import Path
from typing import Any

import butterfish_sca as bsca
from butterfish_sca.cli import common

PROTOCOLS = (1, 2)  # in the first, R named a fit by its folder; in the second, it holds the saved fit itself
_FROM_FILES = ("fit", "check", "load", "sensitivity")
_OF_A_FIT = (
    *("project", "catch_advice", "sample", "retrospective", "historical_retrospective", "one_step_ahead"),
    *("profile", "jitter", "self_test", "hindcast", "reweight"),
)


def from_r(request: Path, answer: Path) -> None:
    """Do what the file `request` asks, and write the result's tables and summary to the file `answer`."""
    from butterfish_sca.api.fitting import refreshed
    from butterfish_sca.results import archive
    from butterfish_sca.results.fit import with_its_fit

    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="replace")  # as R reads it; Windows would use its code page
    asked = json.loads(request.read_bytes(), object_hook=_decoded)
    function_name = asked["function"]
    if asked["protocol"] not in PROTOCOLS or function_name not in (*_FROM_FILES, *_OF_A_FIT, "compare", "save"):
        raise bsca.InputError("this R package and this engine are of different releases. Install both from one")
    out = Path(asked["out"])
    arguments = asked["arguments"]
    with common.working(out) as display:
        if "workers" in arguments:
            arguments["compute"] = display.compute(arguments.pop("workers"), None, None)
        result = arguments["fit"] if function_name == "save" else _call(function_name, arguments)
        messages = {"new_warnings": result.warnings, "new_notices": result.notices}
        if function_name in _OF_A_FIT:
            result, redone = refreshed(with_its_fit(result))
            messages["new_notices"] = [*messages["new_notices"], *redone]
        bsca.save(result, out, report=asked["report"])
    if "saved_fit" in asked and isinstance(result, bsca.Fit):
        Path(asked["saved_fit"]).write_bytes(archive.pack(result))
    answer.write_bytes(archive.json_bytes(_encoded(result) | messages))


def _call(function_name: str, arguments: dict[str, Any]) -> Any:
    try:
        return getattr(bsca, function_name)(**arguments)
    except TypeError as error:
        if "argument" not in str(error):
            raise
        raise bsca.InputError(f"{function_name}: {error}") from None


def _decoded(value: dict[str, Any]) -> Any:
    """R marks its data frames and its fits."""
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
    """For an R object of an earlier release, which holds only the name of its folder."""
    fit = bsca.load(folder)
    if nll_in_r is not None and not math.isclose(fit.nll, nll_in_r, rel_tol=1e-12):  # JSON may round the last digit
        raise bsca.InputError(f"{folder}: another fit has been saved here since this R object was made. Fit it again")
    return fit


def _encoded(result: "bsca.Fit | bsca.Study") -> dict[str, Any]:
    from butterfish_sca.results.fit import stocks_of
    from butterfish_sca.results.words import headline

    return {
        "summary": dict(result.summary) | {"warnings": result.warnings, "notices": result.notices},
        "headline": headline(result.summary) if isinstance(result, bsca.Fit) else [],
        "tables": {name: {key: table[key].to_numpy() for key in table} for name, table in result.tables.items()},
        "stocks": {name: _encoded(stock) for name, stock in stocks_of(result).items()},
    }
