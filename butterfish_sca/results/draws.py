"""A posterior's draws, as a saved fit holds them and as ArviZ opens them."""

import io
from typing import Any, NamedTuple

import numpy as np

FILE_NAME = "posterior.nc"
_OF_THE_SAMPLER = ("lp", "diverging", "energy", "n_steps")  # by ArviZ's names


class Draws(NamedTuple):
    values: dict[str, np.ndarray]  # [chains, draws], or with a third axis
    axes: dict[str, str]  # the name of each third axis
    labels: dict[str, list[Any]]  # along each of those axes

    def pooled(self, name: str) -> dict[Any, np.ndarray]:
        """All chains' draws of a variable with a third axis, by label."""
        labels, values = self.labels[self.axes[name]], self.values[name]
        return dict(zip(labels, values.reshape(-1, len(labels)).T.astype(float), strict=True))


def netcdf_bytes(draws: Draws) -> bytes:
    import h5netcdf
    import h5py

    buffer, (n_chains, n_draws) = io.BytesIO(), draws.values["lp"].shape
    with h5netcdf.File(buffer, "w") as file:
        groups = {name: file.create_group(name) for name in ("posterior", "sample_stats")}

        def add_axis(group: Any, name: str, labels: Any) -> None:
            is_text = isinstance(labels[0], str)
            group.dimensions[name] = len(labels)
            values = np.array(labels, object if is_text else int)
            group.create_variable(name, (name,), h5py.string_dtype() if is_text else int, data=values)

        for group in groups.values():
            add_axis(group, "chain", range(n_chains))
            add_axis(group, "draw", range(n_draws))
        for name, labels in draws.labels.items():
            add_axis(groups["posterior"], name, labels)
        for name, values in draws.values.items():
            axes = ("chain", "draw", draws.axes[name]) if name in draws.axes else ("chain", "draw")
            group = groups["sample_stats" if name in _OF_THE_SAMPLER else "posterior"]
            variable = group.create_variable(name, axes, data=values.astype("i1") if values.dtype == bool else values)
            if values.dtype == bool:  # netCDF has no such type, and this is how xarray marks one
                variable.attrs["dtype"] = "bool"
    return buffer.getvalue()
