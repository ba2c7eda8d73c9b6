"""Lists what a program can be written against, as lines that later releases must still give."""

import dataclasses
import inspect
import re
from importlib import import_module

from typer.main import get_command

MODULES = (
    "truemean",
    "truemean.certificate",
    "truemean.study",
    "truemean.tomography",
    "worker_service",
)


def interface(server, help_of_worker):
    return sorted({*_python(), *_flags(help_of_worker), *_routes(server), *_proto()})


def _python():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, place = getattr(module, name), f"{module.__name__}.{name}"
            yield from _call(place, thing)
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                members = {*dir(thing), *(field.name for field in fields)}
                for member in (each for each in members if not each.startswith("_")):
                    yield from _call(f"{place}.{member}", getattr(thing, member, None))


def _call(place, thing):
    """A line for the name, each argument, each place in the order, and each default."""
    yield place
    if not (inspect.isfunction(thing) or inspect.isfunction(getattr(thing, "__init__", None))):
        return
    for index, argument in enumerate(inspect.signature(thing).parameters.values()):
        yield f"{place}({argument.name})"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{place}({argument.name} at {index})"
        if argument.default is not argument.empty:
            yield f"{place}({argument.name} optional)"


def _flags(help_of_worker):
    from truemean_cli.main import COMMANDS

    for name in COMMANDS:
        if name == "worker":
            yield from (f"worker {flag}" for flag in re.findall(r"--[a-z][a-z-]+", help_of_worker))
        else:
            yield from _command(name, get_command(import_module(f"truemean_cli.{name}").app))


def _command(place, command):
    yield place
    for parameter in command.params:
        flags = parameter.opts + parameter.secondary_opts
        yield from (f"{place} {flag}" for flag in flags if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{place} {name}", inner)


def _routes(server):
    for path, methods in server.get("/openapi.json")["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                yield f"{method.upper()} {path} ?{parameter['name']}"
    for route in "estimate", "sensors", "problem":
        yield from _keys(f"/v1/{route} ", server.get(f"/v1/{route}"))
    for name in re.findall(r"^# TYPE (truemean\S+)", server.http.get("/metrics").text, re.M):
        yield f"/metrics {name}"


def _keys(place, value):
    if isinstance(value, list):
        for each in value:
            yield from _keys(f"{place}[]", each)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield f"{place}.{key}"
            yield from _keys(f"{place}.{key}", each)


def _proto():
    from truemean.v1.ingest_pb2 import DESCRIPTOR

    for message in DESCRIPTOR.message_types_by_name.values():
        yield from (
            f"{each.full_name} = {each.number}, type {each.type}" for each in message.fields
        )
    for service in DESCRIPTOR.services_by_name.values():
        yield from (method.full_name for method in service.methods)
