"""The public names, arguments and flags of whichever gpuad is imported."""

import inspect
from importlib import import_module

import typer

PACKAGES = ("gpuad", "gpuad.io", "gpuad.learn", "gpuad_kernels")


def _arguments(thing):
    """By name: how each is passed, its position if that matters, and its default."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        p.name: [
            p.kind.name,
            -1 if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else place,
            "" if p.default is p.empty else repr(p.default),
        ]
        for place, p in enumerate(parameters)
    }


def describe_surface():
    surface = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            surface[path] = _arguments(thing)
            for member in vars(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    surface[f"{path}.{member}"] = _arguments(getattr(thing, member))
    commands = typer.main.get_command(import_module("gpuad.cli.main").app).commands
    for name, command in commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        surface[f"$ gpuad {name}"] = {flag: ["FLAG", -1, "None"] for flag in flags}
    return surface | {f"method {name}": {} for name in import_module("gpuad").methods()}
