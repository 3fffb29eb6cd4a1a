"""All that a user's program can name. `python tests/surface.py` prints it, to be kept when a release is made."""

import inspect
import json
import typing

import pydantic
import typer

import butterfish_sca as bsca
from butterfish_sca.config.schema import Config


def python_names(names):
    """Each function's arguments with their positions and defaults, and each class's public members."""
    found = set()
    for name in names:
        thing = getattr(bsca, name)
        found.add(name)
        if inspect.isclass(thing):
            members = [*dir(thing), *getattr(thing, "__annotations__", ())]
            found |= {f"{name}.{member}" for member in members if not member.startswith("_")}
        if inspect.isfunction(thing):
            for position, argument in enumerate(inspect.signature(thing).parameters.values()):
                found.add(f"{name}({argument.name})")
                if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                    found.add(f"{name}({argument.name} is argument {position + 1})")
                if argument.default is not argument.empty:
                    found.add(f"{name}({argument.name} is optional)")
    return found


def flags(app, further_commands):
    """`further_commands` may be old names, which no list shows."""
    group = typer.main.get_command(app)
    found = set()
    for name in {*group.commands, *further_commands}:
        command = group.get_command(None, name)
        found.add(name)
        for parameter in command.params:
            found |= {f"{name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-")}
    return found


def run_file_keys(section=Config, within=()):
    found = set()
    for key, field in section.model_fields.items():
        found.add(key)
        for table in _sections_in(field.annotation):
            if table is not section and table not in within:
                found |= {f"{key}.{inner}" for inner in run_file_keys(table, (*within, section))}
    return found


def _sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)


def surface(app, names, commands):
    return {
        "python": sorted(python_names(names)),
        "flags": sorted(flags(app, commands)),
        "keys": sorted(run_file_keys()),
    }


if __name__ == "__main__":
    from butterfish_sca.cli.app import app

    estimators = typer.main.get_command(app).commands["estimate"].commands
    print(json.dumps(surface(app, bsca.__all__, estimators), indent=0))
