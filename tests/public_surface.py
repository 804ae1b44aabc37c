"""All that a program or a scene file can rely on, as lines of text."""

import dataclasses
import inspect

import typer
from pydantic import BaseModel

import warpsim
from warpsim.cli import app


def parameters(name, function):
    for index, own in enumerate(inspect.signature(function).parameters.values()):
        place = "by name" if own.kind == own.KEYWORD_ONLY else index
        yield f"{name}({own.name}: {place}{', optional' * (own.default is not own.empty)})"


def members(name, kind):
    if issubclass(kind, BaseModel):
        yield from (f"{name}.{key}{', optional' * (not own.is_required())}" for key, own in kind.model_fields.items())
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name}.{own.name}: {i}" for i, own in enumerate(dataclasses.fields(kind)) if own.name[0] != "_")
    for key, own in vars(kind).items() if not issubclass(kind, BaseModel) else ():
        if key[0] != "_" or (key == "__init__" and not dataclasses.is_dataclass(kind)):
            yield f"{name}.{key}"
            yield from parameters(f"{name}.{key}", own) if inspect.isfunction(own) else ()


def flags(name, command):
    yield from (f"{name} {flag}" for option in command.params for flag in option.opts)
    for key, own in getattr(command, "commands", {}).items():
        yield f"{name} {key}"
        yield from flags(f"{name} {key}", own)


def public_surface():
    for name in warpsim.__all__:
        own = getattr(warpsim, name)
        yield name
        yield from members(name, own) if inspect.isclass(own) else parameters(name, own)
    yield from flags("warpsim", typer.main.get_command(app))
