"""Noise processes and their sums, in pure JAX."""

import re
from pathlib import Path


def process_names() -> list[str]:
    """The built-in processes' names, read from their declarations so that help needs no JAX."""
    declaration = re.compile(r'^class \w+\([^)]*\bname="(\w+)"', re.M)
    sources = (path.read_text("utf-8") for path in Path(__file__).parent.glob("*.py"))
    return sorted(name for source in sources for name in declaration.findall(source))
