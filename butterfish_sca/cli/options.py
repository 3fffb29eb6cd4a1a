"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from butterfish_sca.errors import InputError

DEFAULT_OUT = Path("results")


def _use_devices_of(context: typer.Context, scheduler: str | None) -> str | None:
    """For the whole of a command with a scheduler, `--device` names a device of its workers."""
    if scheduler:
        from butterfish_sca.runtime.cluster import using_its_devices

        context.with_resource(using_its_devices(scheduler))
    return scheduler


Source = Annotated[
    Path, typer.Argument(help="A run file, stock data, or the output folder of an earlier fit.", show_default=False)
]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
OutOrSource = Annotated[
    Path | None, typer.Option(help="The folder for the results. [default: the earlier fit's folder, or results]")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and report.html.")]
Device = Annotated[str | None, typer.Option(help="The JAX device: cpu, gpu, gpu:1, ...")]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes for many fits. [default: all cores]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", callback=_use_devices_of, help="Run the fits on this Dask scheduler.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds all random draws.")]
Batched = Annotated[
    bool | None,
    typer.Option(
        "--batched/--no-batched",
        help="Run whole fits side by side on the device. [default: on, unless it is a CPU]",
        show_default=False,
    ),
]
Draws = Annotated[int, typer.Option(help="Random draws; for a Bayesian model, in each of four chains.")]
Column = Annotated[
    list[str] | None, typer.Option(metavar="OURS=YOURS", help="Your name for one of the columns. It can be repeated.")
]
# In earlier releases, --length-weight took a and b in one command, and log a and b in another. It still does.
OldLengthWeight = Annotated[tuple[float, float] | None, typer.Option("--length-weight", hidden=True)]


def column_names(pairs: list[str] | None) -> dict[str, str]:
    """The user's name for each of our columns, from the values of --column."""
    names = {}
    for pair in pairs or []:
        if "=" not in pair:
            raise InputError(f"--column: '{pair}' should be like number=expcatchnum")
        ours, _, theirs = pair.partition("=")
        names[ours.strip()] = theirs
    return names


def length_weight_of(
    flag: str, by_flag: tuple[float, float] | None, by_old_flag: tuple[float, float] | None
) -> tuple[float, float] | None:
    """The coefficients of weight at length, whether they were given by this `flag` or by the old one."""
    if by_flag is not None and by_old_flag is not None:
        raise InputError(f"give just one of {flag} and --length-weight")
    return by_old_flag if by_flag is None else by_flag
