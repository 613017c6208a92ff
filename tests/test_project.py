"""The docs' code, the examples, and the rules of the layout."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import jax
import numpy as np
import pytest

import gmwmx_jax as gx
from gmwmx_jax.cli import COMMANDS, main

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "gmwmx_jax").glob("*/*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["noise", "estimator", "gnss", "io", "report", "cli"]


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in p.read_text()], ids=lambda p: p.name
)
def test_docstring_examples(path):
    module = importlib.import_module(f"gmwmx_jax.{path.parent.name}.{path.stem}")
    outcome = doctest.testmod(module, extraglobs={"gx": gx, "jax": jax, "jnp": jax.numpy, "np": np})
    assert outcome.attempted and not outcome.failed


RUNNABLE = re.compile(r"^```(python|console)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(p.read_text())], ids=lambda p: p.name
)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    """Python blocks and the `$ gmwmx` lines of console blocks, in order, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for language, code in RUNNABLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^\$ gmwmx (.*)", code, re.M):
            assert main(shlex.split(line, comments=True)) == 0, line


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_example_relaxation_time():
    assert example("relaxation_time")["days"] == pytest.approx(40, rel=0.25)


def test_example_shared_spectral_index():
    assert example("shared_spectral_index")["d"] == pytest.approx(0.45, abs=0.04)


def test_example_influential_days():
    names = example("influential_days")
    assert set(names["days"]) & {900, 901, 902} and not names["influence"][200:230].any()


def test_example_bayesian_noise():
    d = example("bayesian_noise")["samples"]["d"]
    assert abs(d.mean() - 0.6) < 3 * d.std() < 0.5


def test_the_manual_names_the_public_surface_and_its_links_work(capsys):
    api, command = ((ROOT / "docs" / name).read_text() for name in ("api.md", "command.md"))
    assert [
        name for name in gx.__all__ if not re.search(rf"`{name}\b", api) or not getattr(gx, name)
    ] == []
    command += (ROOT / "docs/formats.md").read_text()
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            main([name, "--help"])
        flags = set(re.findall(r"^  (?:-\w(?: \w+)?, )?(--[\w-]+)", capsys.readouterr().out, re.M))
        assert [flag for flag in flags - {"--help"} if flag not in command] == []
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_imports_point_up_the_layers():
    for path in SOURCES:
        used = re.findall(r"^\s*from gmwmx_jax\.([a-z]+)", path.read_text(), re.M)
        assert all(LAYERS.index(layer) <= LAYERS.index(path.parent.name) for layer in used), path


def test_help_and_import_stay_light(python):
    loaded = "; print(*(m for m in ('jax', 'pandas', 'matplotlib') if m in sys.modules))"
    help_ = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules))"
    help_ += "; import gmwmx_jax.__main__"
    assert python("-c", help_, "--help").split()[-1] == "False"
    library = "import sys, jax; before = dict(jax.config.values)"
    library += "; import gmwmx_jax as gx; gx.fit, gx.fit_network"
    library += "; assert all(jax.config.values[k] == v for k, v in before.items())"
    assert python("-c", library + loaded).split() == ["jax"]
