import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import jax
import pytest

from gmwmx_jax.cli import main
from gmwmx_jax.network import engine

# Most of the suite's time is compilation. XLA reads its flags when it first computes.
_OLD_GENERATOR = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0" + _OLD_GENERATOR)
os.environ.setdefault("MPLBACKEND", "agg")
jax.config.update("jax_enable_x64", True)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared with real files and reference values is absent")
    return SHARED


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: json.loads((shared / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One for all workers and the commands that they start, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    root = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["GMWMX_CACHE"] = str(root)
    jax.config.update("jax_compilation_cache_dir", str(root / "compiled"))
    # `fit_network` shares the commands' traced programs. Nothing is optimised here in any case.
    (root / "compiled").mkdir(parents=True, exist_ok=True)
    engine._SHARED._folder, kind = root / "compiled", engine.Engine._kind
    engine.Engine._kind = lambda *arguments: kind(*arguments)._replace(optimised=False)


@pytest.fixture(scope="session")
def python():
    """Run Python in a process of its own, and return what it printed."""

    def run(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def run(capsys):
    """Run the command here, and return its exit status, its output and its messages."""

    def call(*arguments):
        code = main(list(map(str, arguments)))
        return code, *capsys.readouterr()

    return call
