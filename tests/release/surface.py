"""What programs can depend on, as plain values. `python surface.py > VERSION.json` records it."""

import argparse
import dataclasses
import importlib
import inspect
import json

import gmwmx_jax as gx
from gmwmx_jax.cli import COMMANDS


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [key, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for key, item in inspect.signature(function).parameters.items()
    ]


def attributes(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in [*dir(kind), *fields] if not name.startswith("_")})


def flags(command):
    """Each flag's number of values, and its choices."""
    parser = argparse.ArgumentParser()
    importlib.import_module(f"gmwmx_jax.cli.{command}").add_arguments(parser)
    return {
        flag: [action.nargs, sorted(action.choices or ())]
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def surface():
    items = {name: getattr(gx, name) for name in gx.__all__}
    classes = {name: item for name, item in items.items() if inspect.isclass(item)}
    for name, kind in classes.items():
        members = {key: getattr(kind, key, None) for key in attributes(kind)}
        own = (k for k, v in members.items() if inspect.isfunction(v) or inspect.ismethod(v))
        items |= {f"{name}.{key}": members[key] for key in own}
    del items["Status"], classes["Status"]
    return {
        "parameters": {name: parameters(item) for name, item in items.items()},
        "attributes": {name: attributes(kind) for name, kind in classes.items()},
        "statuses": {status.name: status.value for status in gx.Status},
        "flags": {command: flags(command) for command in COMMANDS},
    }


if __name__ == "__main__":
    print(json.dumps(surface()).replace('], "', '],\n"').replace('}, "', '},\n"'))
