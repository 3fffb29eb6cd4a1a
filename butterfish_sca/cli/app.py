"""The butterfish-sca command, and all its subcommands."""

import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from butterfish_sca import InputError, __version__
from butterfish_sca.cli import advice, assessment, bridge_to_r, diagnostics, inputs, raw, updating
from butterfish_sca.cli.common import BAD_INPUT, printable

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Data": [inputs.example, inputs.check, inputs.convert, updating.update],
    "Fit": [
        *(assessment.fit, assessment.sample, assessment.sensitivity, updating.bridge, assessment.compare),
        assessment.report,
    ],
    "Diagnose": [
        *(diagnostics.retro, diagnostics.history, diagnostics.residuals, diagnostics.profile, diagnostics.jitter),
        *(diagnostics.selftest, diagnostics.hindcast, diagnostics.reweight),
    ],
    "Advise": [advice.project, advice.advice, advice.planb],
    "Estimate": [
        *(raw.discards, raw.survey_index, raw.age_length_keys, raw.growth, raw.length_weight, raw.maturity),
        *(raw.natural_mortality, raw.regimes, inputs.stomachs, inputs.consumption, inputs.prey_ages),
        *(inputs.abundance, inputs.combine),
    ],
}


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(each.__name__.replace("_", "-").ljust(17), each.__doc__) for each in commands])


app = typer.Typer(
    cls=_Grouped,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110},
)
for command in (command for commands in _COMMANDS.values() for command in commands):
    app.command()(command)
app.command(hidden=True)(bridge_to_r.from_r)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Age-structured stock assessment. Exit codes: 0 done, 1 not converged, 2 bad input."""


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a name that the console can't show must not stop a run
    try:
        app(prog_name="butterfish-sca")
    except InputError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        print(
            f"Error: {error.filename or 'the results'}: {error.strerror or error}. Any earlier result is left whole.",
            file=sys.stderr,
        )
        sys.exit(BAD_INPUT)
