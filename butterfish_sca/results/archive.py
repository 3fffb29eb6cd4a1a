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
from butterfish_sca.results.stored import Column, Head, Part
from butterfish_sca.results.words import headline
from butterfish_sca.results.writing import finish_interrupted

FILE_NAME = "saved_fit.zip"
FORMAT, FORMAT_VERSION = "butterfish-sca fit", 3
MAX_UNPACKED = 2 * 1024**3


def _plain(value: Any) -> Any:
    """As strict JSON takes it: NumPy's numbers become Python's, and what is not finite becomes null."""
    if type(value) is float:  # most are
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, np.ndarray) and (value.dtype.kind != "O" or set(map(type, value.flat)) == {str}):
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def json_bytes(value: Any, indent: int | None = None) -> bytes:
    return json.dumps(_plain(value), indent=indent, ensure_ascii=False, allow_nan=False).encode()


def _pack_study(study: Study) -> dict[str, Any]:
    tables = {
        name: [{"name": key, "is_real": own.dtype.kind == "f", "values": own.to_numpy()} for key, own in table.items()]
        for name, table in study.tables.items()
    }
    return {
        "kind": study.kind,
        "summary": dict(study.summary),
        "warnings": study.warnings,
        "notices": study.notices,
        "tables": tables,
        "stocks": {name: _pack_study(own) for name, own in stocks_of(study).items() if isinstance(own, Study)},
    }


def _unpack_study(part: Part) -> Study:
    def column(stored: Column) -> pd.Series:
        return pd.Series(stored.values, dtype=float if stored.is_real else object if None in stored.values else None)

    tables = {
        name: pd.DataFrame({each.name: column(each) for each in columns}) for name, columns in part.tables.items()
    }
    summary, stocks = part.summary, {name: _unpack_study(own) for name, own in part.stocks.items()}
    if part.kind == "fit":
        summary |= {key: math.inf for key in ("nll", "aic", "max_gradient") if summary[key] is None}
    return Study(part.kind, tables, summary, part.warnings, part.notices, _stocks=stocks)


def _pack_draws(draws: Draws) -> dict[str, bytes]:
    index = {"variables": list(draws.values), "axes": draws.axes, "labels": draws.labels}
    members = {"draws.json": json_bytes(index)}
    for at, values in enumerate(draws.values.values()):
        buffer = io.BytesIO()
        np.save(buffer, values, allow_pickle=False)
        members[f"draws/{at}.npy"] = buffer.getvalue()
    return members


def _array(raw: bytes) -> np.ndarray:
    """Its header may not claim more than the bytes hold, as `np.load` would make room for that first."""
    file = io.BytesIO(raw)
    np.lib.format.read_magic(file)
    shape, is_by_column, kind = np.lib.format.read_array_header_1_0(file)
    if kind.kind not in "fib":
        raise ValueError("draws must be numbers")
    return np.frombuffer(raw, kind, offset=file.tell()).reshape(shape, order="F" if is_by_column else "C")


def _unpack_draws(archive: zipfile.ZipFile) -> Draws:
    index = json.loads(archive.read("draws.json"))
    values = {name: _array(archive.read(f"draws/{at}.npy")) for at, name in enumerate(index["variables"])}
    return Draws(values, index["axes"], index["labels"])


def pack(fit: Fit) -> bytes:
    paths = sorted(origin(fit).run.files.contents)
    members = {
        "fit.json": json_bytes(
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "model_version": origin(fit).run.model_version,
                "settings": origin(fit).run.settings,
                "inputs": {path: f"inputs/{at}" for at, path in enumerate(paths)},
                "estimates": dict(origin(fit).estimates),
            }
        ),
        "results.json": json_bytes([_pack_study(part) for part in parts(fit)]),
        **{f"inputs/{at}": origin(fit).run.files.contents[path] for at, path in enumerate(paths)},
    }
    if draws := draws_of(fit):
        members |= _pack_draws(draws)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():  # no dates, so the same fit gives the same bytes
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def unpack(raw: bytes, label: str) -> Fit:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED:
                raise bad_input(label, "", "unpacked, it is larger than any saved fit")
            head = json.loads(archive.read("fit.json"))
            if head["format"] != FORMAT:
                raise KeyError("format")
            if head["format_version"] > FORMAT_VERSION:
                raise bad_input(
                    label, "", f"a newer release saved it (format {head['format_version']}). Please upgrade"
                )
            members = Head.model_validate(head).inputs
            contents = {member: archive.read(member) for member in members.values()}
            files = Files(None, {path: contents[member] for path, member in members.items()})
            own, *studies = (
                _unpack_study(Part.model_validate(each)) for each in json.loads(archive.read("results.json"))
            )
            if own.kind != "fit":
                raise KeyError("fit")
            studies = [replace(s, _draws=_unpack_draws(archive)) if s.kind == "posterior" else s for s in studies]
        if head["format_version"] == 1:
            head = from_format_1(head, first_age=own.summary["ages"][0])
        config = validated(Config, head["settings"], label)
        run = Run(head["settings"], config, files, label, model_version=int(head["model_version"]))
        fit = Fit(own, Origin(run, head["estimates"], is_loaded=True), {study.kind: study for study in studies})
        headline(fit.summary)  # a study's summary lies over the fit's
        return fit
    except InputError:
        raise
    except (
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
    ) as error:
        cause = str(error)
        if isinstance(error, ValidationError):
            cause = f"{'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']}"
        raise bad_input(label, "", f"not a saved fit, or a damaged one ({cause[:200]})") from None


def is_saved(path: Path) -> bool:
    if path.is_dir():
        finish_interrupted(path)
    return (path / FILE_NAME).is_file() or (path.suffix.lower() == ".zip" and not path.is_dir())


def load(path: str | Path) -> Fit:
    """Open a saved fit: an output folder, or its saved_fit.zip.

    `path` is either of those.
    """
    path = Path(path)
    if path.is_dir():
        finish_interrupted(path)
        path /= FILE_NAME
    try:
        return unpack(path.read_bytes(), str(path))
    except OSError as error:
        raise bad_input(path, "", f"no saved fit can be read here ({error.strerror})") from None
