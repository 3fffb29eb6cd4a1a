"""The R package's way in: one call of a public function, from a JSON file and to another. It is no public interface."""

import json
from pathlib import Path
from typing import Any

import butterfish_sca as bsca
from butterfish_sca.cli import common

PROTOCOL = 1
_FROM_FILES = ("fit", "check", "load", "sensitivity")
_OF_A_FIT = (
    *("project", "catch_advice", "sample", "retrospective", "historical_retrospective", "one_step_ahead"),
    *("profile", "jitter", "self_test", "hindcast", "reweight"),
)


def _decoded(found: dict[str, Any]) -> Any:
    """R marks its data frames and its fits."""
    import pandas as pd

    if ".table" in found:
        return pd.DataFrame(found[".table"])
    return bsca.load(found[".fit"]) if ".fit" in found else found


def _encoded(result: "bsca.Fit | bsca.Study") -> dict[str, Any]:
    from butterfish_sca.results.fit import stocks_of
    from butterfish_sca.results.words import headline

    return {
        "summary": dict(result.summary) | {"warnings": result.warnings, "notices": result.notices},
        "headline": headline(result.summary) if isinstance(result, bsca.Fit) else [],
        "tables": {name: {key: table[key].to_numpy() for key in table} for name, table in result.tables.items()},
        "stocks": {name: _encoded(own) for name, own in stocks_of(result).items()},
    }


def from_r(request: Path, answer: Path) -> None:
    from butterfish_sca.api import projected_again
    from butterfish_sca.results.archive import json_bytes
    from butterfish_sca.results.fit import with_its_fit

    asked = json.loads(request.read_bytes(), object_hook=_decoded)
    if asked["protocol"] != PROTOCOL or asked["function"] not in (*_FROM_FILES, *_OF_A_FIT, "compare"):
        raise bsca.InputError("this R package and this engine are of different releases. Install both from one")
    out, arguments = Path(asked["out"]), asked["arguments"]
    with common.working(out) as display:
        if "workers" in arguments:
            arguments["compute"] = display.compute(arguments.pop("workers"), None, None)
        try:
            result = getattr(bsca, asked["function"])(**arguments)
        except TypeError as error:
            if "argument" not in str(error):
                raise
            raise bsca.InputError(f"{asked['function']}: {error}") from None
        new = {"new_warnings": result.warnings, "new_notices": result.notices}
        if asked["function"] in _OF_A_FIT:
            result = with_its_fit(result)
            result = projected_again(result) if asked["function"] == "sample" else result
        bsca.save(result, out, report=asked["report"])
    answer.write_bytes(json_bytes(_encoded(result) | new))
