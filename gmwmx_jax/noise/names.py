"""Noise models by name, such as `white+powerlaw` or `white+powerlaw(d=0.4)`."""

import hashlib
import re

import numpy as np

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.noise.arma import ARMA
from gmwmx_jax.noise.base import PROCESSES, Noise, Process, Sum

import_modules("gmwmx_jax.noise")


def process_name(process: Process) -> str:
    names = (name for name, kind in PROCESSES.items() if kind is type(process))
    return next(names, type(process).__name__.lower())


def spell_noise(noise: Noise) -> str:
    """The text that `parse_noise` reads as this model, but for a table: that has a checksum."""

    def spell(process: Process) -> str:
        given = {k: np.asarray(v).tolist() for k, v in vars(process).items() if v is not None}
        for name in process.table_names():  # which no text could hold
            given[name] = "#" + hashlib.sha256(repr(given[name]).encode()).hexdigest()[:12]
        values = ",".join(f"{k.rstrip('_')}={v}" for k, v in given.items() if v != [])
        return process_name(process) + (f"({values.replace(' ', '')})" if values else "")

    return "+".join(map(spell, noise))


def parse_noise(text: str) -> Noise:
    """The model that `text` names. Values in brackets are fixed; `arma(2,1)` gives the orders."""
    terms = re.split(r"\+(?![^(]*\))", text.replace(" ", ""))
    processes = tuple(map(_parse_process, terms))
    return Sum(processes) if len(processes) > 1 else processes[0]


def _parse_process(text: str) -> Process:
    match = re.fullmatch(r"(\w+)(?:\((.*)\))?", text)
    kinds = {kind.__name__.lower(): kind for kind in PROCESSES.values()} | PROCESSES
    if not match or match[1].lower() not in kinds:
        raise ValueError(f"unknown noise process {text!r}; choose from {', '.join(PROCESSES)}")
    kind = kinds[match[1].lower()]
    known = {name.lower().rstrip("_"): name for name in kind.parameter_names()}
    orders = ["p", "q"] if kind is ARMA else []
    values: dict[str, object] = {}
    for item in filter(None, re.split(r",(?![^\[]*\])", match[2] or "")):
        key, _, value = item.lower().rpartition("=")
        key = key.rstrip("_") or next((name for name in orders if name not in values), "")
        if key not in (*known, *orders):
            raise ValueError(f"{text!r}: write name=value, with a name from {', '.join(known)}")
        try:
            if key in orders:
                values[key] = int(value)
            elif key in ("ar", "ma"):
                values[key] = [float(v) for v in value.strip("[]").split(",") if v]
            else:
                values[known[key]] = float(value)
        except ValueError:
            raise ValueError(f"{text!r}: {value!r} is not a value for {key}") from None
    return kind(**values)
