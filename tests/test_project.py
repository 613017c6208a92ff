"""The docs' code, the examples, and the rules of the layout."""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pytest

import gmwmx_jax as gx
from gmwmx_jax.cli import COMMANDS, main

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "gmwmx_jax").rglob("*.py"))
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["noise", "estimator", "gnss", "analysis", "io", "network", "report", "stacks", "cli"]


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in p.read_text()], ids=lambda p: p.name
)
def test_docstring_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = path.relative_to(ROOT).with_suffix("").parts
    module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
    outcome = doctest.testmod(module, extraglobs={"gx": gx, "jax": jax, "jnp": jax.numpy, "np": np})
    assert outcome.attempted and not outcome.failed


CONSTRUCTORS = [name for name in vars(gx.Station) if name.startswith("from_")]


@pytest.mark.parametrize("name", [*gx.__all__, *CONSTRUCTORS])
def test_public_names_are_typed_and_documented(name):
    item = getattr(gx.Station if name in CONSTRUCTORS else gx, name)
    text = item.__doc__
    assert ">>>" in text
    if name == "Status":
        return
    signature = inspect.signature(item)
    for key, parameter in signature.parameters.items():
        assert parameter.annotation not in (Any, parameter.empty), key
        if not inspect.isclass(item) or "Args:" in text:
            assert re.search(rf"^ +{key}: ", text, re.M), key
    if not inspect.isclass(item):
        assert ("Returns:" in text) == (signature.return_annotation is not None)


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


def test_example_pole_sensitivity():
    names = example("pole_sensitivity")
    # The rate is proportional to the positions, up to the robust weights.
    rate, total = float(names["value"]), float(np.sum(names["influence"] * names["positions"]))
    assert rate == pytest.approx(0.63, abs=0.02)
    assert total == pytest.approx(rate, rel=0.02)


def test_example_pixel_stack():
    assert 0.9 < example("pixel_stack")["covered"] < 0.98


def test_example_bayesian_noise():
    d = example("bayesian_noise")["samples"]["d"]
    assert abs(d.mean() - 0.6) < 3 * d.std() < 0.5


def test_the_manual_names_the_public_surface_and_its_links_work(capsys):
    reference = (ROOT / "docs/reference.md").read_text()
    assert sorted(re.findall(r"^::: gmwmx_jax\.(\w+)$", reference, re.M)) == sorted(gx.__all__)
    command = "".join(page.read_text() for page in PAGES)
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
        layer = path.relative_to(ROOT).parts[1]
        allowed = LAYERS[: LAYERS.index(layer) + 1] if layer in LAYERS else []
        used = re.findall(
            r"^\s*(?:from|import) gmwmx_jax(?:\.| import )(\w+)", path.read_text(), re.M
        )
        assert path.name == "__main__.py" or {*used} & {*LAYERS} <= {*allowed}, path


TOYS = {
    "io/formats/toy.py": """
from gmwmx_jax.io.formats import Format
from gmwmx_jax.io.series import Series

def read(file):
    block = file.sheet.block(1, [1, 2])
    return Series(block.columns[2], block.lines, {"up": block.columns[1]}, unit="cm")

FORMATS = [Format("toy", lambda file: file.content.startswith("TOY"), read)]
""",
    "gnss/terms/toy.py": """
from gmwmx_jax.gnss.terms.base import Gradual

class Ramp(Gradual):
    help = "a ramp from DATE"

    def curve(self, mjd, days):
        return (self.elapsed(mjd) / days).clip(max=1)
""",
    "noise/toy.py": """
from gmwmx_jax.noise.base import Process

class Pairs(Process, name="pairs"):
    def unit_covariance(self, lags):
        return self.constant(2.0 * (lags == 0) + (lags == 1))
""",
}


def test_a_format_a_term_and_a_process_each_take_one_new_file(python, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "gmwmx_jax", tmp_path / "gmwmx_jax")
    for name, source in TOYS.items():
        (tmp_path / "gmwmx_jax" / name).write_text(source)
    monkeypatch.chdir(tmp_path)
    white, days = np.random.default_rng(0).normal(size=501), np.arange(500)
    values = white[1:] + white[:-1] + 50 * np.clip((days - 200) / 100, 0, 1)
    Path("a.toy").write_text(
        "TOY\n" + "".join(f"{v / 10} {58000 + t}\n" for t, v in enumerate(values))
    )
    usage = python("-m", "gmwmx_jax", "fit", "--help")
    assert "pairs," in usage and "a ramp from DATE" in usage
    options = [
        "--ramp",
        "58200,100",
        "--noise",
        "pairs(sigma2=1)",
        "--periods",
        "none",
        "-o",
        "a.json",
    ]
    python("-m", "gmwmx_jax", "fit", "a.toy", *options)
    (result,) = gx.load_results("a.json")
    (ramp,) = result.terms[-1]["coefficients"]
    assert result.component == "up" and result.noise["processes"][0]["process"] == "pairs"
    assert abs(ramp["value"] - 50) < 4 * ramp["sigma"] < 10


def test_help_and_import_stay_light(python):
    loaded = "; print(*(m for m in ('jax', 'pandas', 'matplotlib') if m in sys.modules))"
    help_ = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules))"
    help_ += "; import gmwmx_jax.__main__"
    assert python("-c", help_, "fit", "--help").split()[-1] == "False"
    library = "import sys, jax; before = dict(jax.config.values)"
    library += "; import gmwmx_jax as gx; gx.fit, gx.fit_network"
    library += "; assert all(jax.config.values[k] == v for k, v in before.items())"
    assert python("-c", library + loaded).split() == ["jax"]


def test_a_first_use_inside_jit_is_traced_once():
    """Names are imported on first use, which must not change the keys of JAX's programs."""
    script = (
        "import jax, gmwmx_jax as gx\n"
        "traces = []\n"
        "step = jax.jit(lambda x: traces.append((gx.fit_batch, gx.fit_network, gx.White())) or x)\n"
        "step(1.0), step(1.0)\n"
        "assert len(traces) == 1, len(traces)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
