"""A posterior's draws, as a saved fit holds them and as ArviZ opens them."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

FILE_NAME = "posterior.nc"
_SAMPLER_STATISTICS = ("lp", "diverging", "energy", "n_steps")  # by ArviZ's names


class Draws(NamedTuple):
    values: dict[str, np.ndarray]  # by variable: [chains, draws], or with a third axis such as years
    axes: dict[str, str]  # by variable: the name of its third axis
    labels: dict[str, list[Any]]  # by axis: the labels along it

    def pooled(self, name: str) -> dict[Any, np.ndarray]:
        """All chains' draws of a variable with a third axis, by label."""
        labels = self.labels[self.axes[name]]
        by_label = self.values[name].reshape(-1, len(labels)).T.astype(float)  # [labels, chains · draws]
        return dict(zip(labels, by_label, strict=True))


def netcdf_bytes(draws: Draws) -> bytes:
    """The content of posterior.nc."""
    import h5netcdf

    n_chains, n_draws = draws.values["lp"].shape
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        posterior = file.create_group("posterior")
        statistics = file.create_group("sample_stats")
        for group in (posterior, statistics):
            _add_axis(group, "chain", range(n_chains))
            _add_axis(group, "draw", range(n_draws))
        for name, labels in draws.labels.items():
            _add_axis(posterior, name, labels)
        for name, values in draws.values.items():
            axes = ("chain", "draw", draws.axes[name]) if name in draws.axes else ("chain", "draw")
            _add_variable(statistics if name in _SAMPLER_STATISTICS else posterior, name, axes, values)
    return buffer.getvalue()


def _add_axis(group: Any, name: str, labels: Sequence[Any]) -> None:
    import h5py

    group.dimensions[name] = len(labels)
    if isinstance(labels[0], str):
        group.create_variable(name, (name,), h5py.string_dtype(), data=np.array(labels, object))
    else:
        group.create_variable(name, (name,), int, data=np.array(labels, int))


def _add_variable(group: Any, name: str, axes: tuple[str, ...], values: np.ndarray) -> None:
    if values.dtype == bool:  # netCDF has no such type, and this is how xarray marks one
        variable = group.create_variable(name, axes, data=values.astype("i1"))
        variable.attrs["dtype"] = "bool"
    else:
        group.create_variable(name, axes, data=values)
