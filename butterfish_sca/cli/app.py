"""The butterfish-sca command, and all its subcommands.

A command has its function's name, with hyphens for underscores. Python and R use the same names.
"""

import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from butterfish_sca.cli import (
    advice,
    assessment,
    bridge_to_r,
    data,
    diagnostics,
    estimate_predators,
    estimate_raw,
    updating,
)
from butterfish_sca.cli.printing import BAD_INPUT, printable
from butterfish_sca.errors import InputError
from butterfish_sca.version import __version__

Command = Callable[..., None]

# By the headings of --help.
COMMANDS: dict[str, list[Command]] = {
    "Data": [data.example, data.check, data.convert, updating.update],
    "Fit": [
        assessment.fit,
        assessment.sample,
        assessment.sensitivity,
        updating.bridge,
        assessment.compare,
        assessment.report,
    ],
    "Diagnose": [
        diagnostics.retrospective,
        diagnostics.history,
        diagnostics.residuals,
        diagnostics.profile,
        diagnostics.jitter,
        diagnostics.self_test,
        diagnostics.hindcast,
        diagnostics.reweight,
    ],
    "Advise": [advice.project, advice.advice, advice.system_points, advice.plan_b],
}
# The subcommands of `estimate`, by the headings of its --help.
ESTIMATORS: dict[str, list[Command]] = {
    "Catches and surveys": [estimate_raw.discards, estimate_raw.survey_index, estimate_raw.combine_indices],
    "Biology": [
        estimate_raw.age_length_keys,
        estimate_raw.growth,
        estimate_raw.length_weight,
        estimate_raw.maturity,
        estimate_raw.natural_mortality,
        estimate_raw.regimes,
    ],
    "Predators": [
        estimate_predators.stomach_means,
        estimate_predators.consumption,
        estimate_predators.prey_ages,
        estimate_predators.predator_abundance,
    ],
}
ESTIMATE_HELP = "A fit's inputs, from trips, tows, otoliths and stomachs. Its --help lists the estimators."

# Earlier releases' names still work, and so do the estimators without `estimate`. docs/upgrading.md lists them.
OLD_NAMES = {
    "retro": "retrospective",
    "selftest": "self-test",
    "planb": "plan-b",
    "combine": "combine-indices",
    "stomachs": "stomach-means",
    "abundance": "predator-abundance",
}
NAME_WIDTH = 18  # of the longest name, so that the sections of --help line up


def current_name(name: str) -> str:
    """The name that a command has now, from one that it has or had."""
    return OLD_NAMES.get(name, name)


def name_of(command: Command) -> str:
    return command.__name__.replace("_", "-")


def _write_sections(formatter: Any, sections: dict[str, list[Command]]) -> None:
    for heading, commands in sections.items():
        with formatter.section(heading):
            formatter.write_dl([(name_of(command).ljust(NAME_WIDTH), command.__doc__) for command in commands])


class _MainGroup(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        _write_sections(formatter, COMMANDS)
        with formatter.section("Estimate"):
            formatter.write_dl([("estimate".ljust(NAME_WIDTH), ESTIMATE_HELP)])

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        """Old names are looked up here, and are not registered, so that no help or suggestion shows them."""
        name = current_name(cmd_name)
        estimate: Any = self.commands["estimate"]
        return self.commands.get(name) or estimate.commands.get(name)


class _EstimateGroup(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        _write_sections(formatter, ESTIMATORS)


def _group(kind: type[TyperGroup], sections: dict[str, list[Command]]) -> typer.Typer:
    group = typer.Typer(
        cls=kind,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 110},
    )
    for commands in sections.values():
        for command in commands:
            group.command(name_of(command))(command)
    return group


app = _group(_MainGroup, COMMANDS)
app.add_typer(
    _group(_EstimateGroup, ESTIMATORS), name="estimate", help="Estimate one of a fit's inputs from the data behind it."
)
app.command(hidden=True)(bridge_to_r.from_r)


def _show_version(is_asked: bool) -> None:
    if is_asked:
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
    """Run the command that the process was given. Trouble that the user can mend gets a message and no traceback."""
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
