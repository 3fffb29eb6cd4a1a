"""The saved fit: one zip of JSON and of the input files as they were. docs/outputs.md describes it."""

import io
import json
import lzma
import math
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from butterfish_sca.config.run import Run, validated
from butterfish_sca.config.schema import Config
from butterfish_sca.data.files import Files
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.results.draws import Draws
from butterfish_sca.results.fit import Fit, Origin, Study, draws_of, origin, parts, stocks_of
from butterfish_sca.results.migration import from_format_1
from butterfish_sca.results.stored import StoredColumn, StoredHead, StoredPart, check_status, is_catch_at_age
from butterfish_sca.results.words import headline
from butterfish_sca.results.writing import finish_interrupted

FILE_NAME = "saved_fit.zip"
FORMAT = "butterfish-sca fit"
FORMAT_VERSION = 3
MAX_UNPACKED = 2 * 1024**3  # bytes; a judgement, so that a small zip can't fill the memory
# All that reading a damaged zip, or the wrong JSON in a whole one, may raise.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    lzma.LZMAError,
    OSError,
    ArithmeticError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    NotImplementedError,
    RuntimeError,
)


def json_bytes(value: Any, indent: int | None = None) -> bytes:
    """The value as strict JSON, in UTF-8."""
    return json.dumps(_plain(value), indent=indent, ensure_ascii=False, allow_nan=False).encode()


def _plain(value: Any) -> Any:
    """The value as strict JSON takes it: NumPy's numbers become Python's, and what is not finite becomes null."""
    if type(value) is float:  # most are
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    if isinstance(value, np.generic):
        return _plain(value.tolist())
    return value


def _plain_array(values: np.ndarray) -> Any:
    """Only an array of mixed objects is gone through cell by cell, which is slow."""
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
    if values.dtype.kind != "O" or set(map(type, values.flat)) == {str}:
        return values.tolist()
    return _plain(values.tolist())


def pack(fit: Fit) -> bytes:
    """The content of the fit's saved_fit.zip."""
    run = origin(fit).run
    input_members = {path: f"inputs/{number}" for number, path in enumerate(sorted(run.files.contents))}
    head = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model_version": run.model_version,
        "settings": run.settings,
        "inputs": input_members,
        "estimates": dict(origin(fit).estimates),
    }
    members = {"fit.json": json_bytes(head), "results.json": json_bytes([_pack_study(part) for part in parts(fit)])}
    for path, member in input_members.items():
        members[member] = run.files.contents[path]
    draws = draws_of(fit)
    if draws:
        members |= _pack_draws(draws)

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():  # no dates, so the same fit gives the same bytes
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _pack_study(study: Study) -> dict[str, Any]:
    return {
        "kind": study.kind,
        "summary": dict(study.summary),
        "warnings": study.warnings,
        "notices": study.notices,
        "tables": {name: _pack_table(table) for name, table in study.tables.items()},
        "stocks": {name: _pack_study(part) for name, part in stocks_of(study).items() if isinstance(part, Study)},
    }


def _pack_table(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"name": name, "is_real": column.dtype.kind == "f", "values": column.to_numpy()}
        for name, column in table.items()
    ]


def _pack_draws(draws: Draws) -> dict[str, bytes]:
    index = {"variables": list(draws.values), "axes": draws.axes, "labels": draws.labels}
    members = {"draws.json": json_bytes(index)}
    for number, values in enumerate(draws.values.values()):
        buffer = io.BytesIO()
        np.save(buffer, values, allow_pickle=False)
        members[f"draws/{number}.npy"] = buffer.getvalue()
    return members


def unpack(raw: bytes, label: str) -> Fit:
    """The fit that `pack` made these bytes of. Errors call the file by its `label`."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return _unpack_fit(archive, label)
    except InputError:
        raise
    except _UNREADABLE as error:
        cause = str(error)
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise bad_input(label, "", f"not a saved fit, or a damaged one ({cause[:200]})") from None


def _unpack_fit(archive: zipfile.ZipFile, label: str) -> Fit:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise bad_input(label, "", "unpacked, it is larger than any saved fit")
    head = json.loads(archive.read("fit.json"))
    if head["format"] != FORMAT:
        raise KeyError("format")
    if head["format_version"] > FORMAT_VERSION:
        raise bad_input(label, "", f"a newer release saved it (format {head['format_version']}). Please upgrade")
    input_members = StoredHead.model_validate(head).inputs
    contents = {member: archive.read(member) for member in input_members.values()}  # once each, however often named
    files = Files(None, {path: contents[member] for path, member in input_members.items()})

    stored_parts = map(StoredPart.model_validate, json.loads(archive.read("results.json")))
    fit_part, *study_parts = map(_unpack_study, stored_parts)
    if fit_part.kind != "fit":
        raise KeyError("fit")
    studies = {study.kind: study for study in study_parts}
    if "posterior" in studies:
        studies["posterior"] = replace(studies["posterior"], _draws=_unpack_draws(archive))

    if head["format_version"] == 1:
        head = from_format_1(head, first_age=fit_part.summary["ages"][0])
    config = validated(Config, head["settings"], label)
    run = Run(head["settings"], config, files, label, model_version=int(head["model_version"]))
    fit = Fit(fit_part, Origin(run, head["estimates"], is_loaded=True), studies)
    _check_merged_summary(fit)
    return fit


def _check_merged_summary(fit: Fit) -> None:
    """Raises if the summary is unusable. The fit's own has been checked, but its studies' lie over that."""
    headline(fit.summary)
    for stock in fit.stocks.values() or [fit]:
        if is_catch_at_age(parts(stock)[0].summary):
            check_status(stock.summary)


def _unpack_study(part: StoredPart) -> Study:
    tables = {name: _unpack_table(columns) for name, columns in part.tables.items()}
    stocks = {name: _unpack_study(stock_part) for name, stock_part in part.stocks.items()}
    summary = part.summary
    if part.kind == "fit" and is_catch_at_age(summary):
        for key in ("nll", "aic", "max_gradient"):
            if summary[key] is None:  # the model could not be evaluated
                summary[key] = math.inf
    return Study(part.kind, tables, summary, part.warnings, part.notices, _stocks=stocks)


def _unpack_table(columns: list[StoredColumn]) -> pd.DataFrame:
    return pd.DataFrame({column.name: _unpack_column(column) for column in columns})


def _unpack_column(column: StoredColumn) -> pd.Series:
    if column.is_real:
        return pd.Series(column.values, dtype=float)
    if None in column.values:  # or pandas would turn whole numbers with blanks into reals
        return pd.Series(column.values, dtype=object)
    return pd.Series(column.values)


def _unpack_draws(archive: zipfile.ZipFile) -> Draws:
    index = json.loads(archive.read("draws.json"))
    values = {name: _array(archive.read(f"draws/{number}.npy")) for number, name in enumerate(index["variables"])}
    return Draws(values, index["axes"], index["labels"])


def _array(raw: bytes) -> np.ndarray:
    """The array in a .npy file. `np.load` would first make room for whatever size its header claims."""
    file = io.BytesIO(raw)
    np.lib.format.read_magic(file)
    shape, is_by_column, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "fib":
        raise ValueError("draws must be numbers")
    return np.frombuffer(raw, dtype, offset=file.tell()).reshape(shape, order="F" if is_by_column else "C")


def is_saved(path: Path) -> bool:
    """Whether the path is a fit's folder or its zip, and not a run file or data."""
    if path.is_dir():
        finish_interrupted(path)
        return (path / FILE_NAME).is_file()
    return path.suffix.lower() == ".zip"


def load(path: str | Path) -> Fit:
    """Open a saved fit. `path` is an output folder, or its saved_fit.zip."""
    path = Path(path)
    if path.is_dir():
        finish_interrupted(path)
        path /= FILE_NAME
    try:
        return unpack(path.read_bytes(), str(path))
    except OSError as error:
        raise bad_input(path, "", f"no saved fit can be read here ({error.strerror})") from None
