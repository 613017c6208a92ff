import gc
import json
import math
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import jax
import pytest
from oracles import MODEL

from gmwmx_jax.cli import main
from gmwmx_jax.cli.runtime import GC_THRESHOLDS
from gmwmx_jax.estimator.compile import STORE
from gmwmx_jax.network.engine import Engine

# Most of the suite's time is compilation. XLA reads its flags when it first computes.
_FLAGS = ["--xla_backend_optimization_level=0"]
if version("jaxlib").startswith("0.10."):  # a flag that XLA does not know ends the process
    _FLAGS += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
os.environ.setdefault("XLA_FLAGS", " ".join(_FLAGS))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers: idle threads spin
os.environ.setdefault("MPLBACKEND", "agg")
jax.config.update("jax_enable_x64", True)
# The command sets these two for its process, so most tests would get them by chance.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(*GC_THRESHOLDS)

TESTS = Path(__file__).resolve().parent
SHARED = TESTS.parents[1] / "shared"

# These fit `oracles.case` with the same programs, which one worker traces for all of them.
TOGETHER = tuple(
    f"estimator/test_{name}.py"
    for name in ("paths", "lengths", "fit", "averaging", "float32", "stack")
)
# Long files start first, so that the workers end together. The last one empties JAX's caches.
ORDER = [
    TOGETHER,
    "analysis/",
    "cli/",
    "release/",
    "test_project.py",
    ("estimator/test_gradients.py", "estimator/test_batch.py", "estimator/test_likelihood.py"),
    ("estimator/", "network/"),
    "",
]
LAST = "network/test_engine.py"


def _file(item):
    return item.path.resolve().relative_to(TESTS).as_posix()


def _with_a_long_stack(call):
    """CPython keeps frames in blocks of 16 kB, and maps and unmaps one whenever a call crosses
    its edge. That takes a tenth of the time of tracing. One huge frame opens a block for all.
    """
    return call()


_with_a_long_stack.__code__ = _with_a_long_stack.__code__.replace(co_stacksize=2**17)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def place(item):
        file = _file(item)
        return file == LAST, [file.startswith(start) for start in ORDER].index(True)

    items.sort(key=place)
    for item in items:
        file = _file(item)
        item.add_marker(pytest.mark.xdist_group("fits" if file in TOGETHER else file))
        item.runtest = partial(_with_a_long_stack, item.runtest)


@pytest.fixture(scope="module", autouse=True)
def spare_the_collector():
    """What earlier files traced stays for good, and need not be searched for garbage again."""
    gc.collect()
    gc.freeze()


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


@pytest.fixture(autouse=True)
def store_only_shared_programs(request):
    """Storing adds a fifth to a compilation, and other processes only want the stations' fits."""
    is_own = _file(request.node).startswith(("estimator/", "noise/", "test_project.py"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", math.inf if is_own else 0)


@pytest.fixture(scope="session", autouse=True)
def optimise_only_the_busiest_programs():
    """Optimised code takes three times as long to compile, which pays after a hundred fits."""
    usual_answer = Engine.answer

    def answer(self, requests, settings):
        replies = {}
        for is_busy in (True, False):
            own = {k: r for k, r in enumerate(requests) if is_usual(r, settings) == is_busy}
            engine = replace(self, optimised=self.optimised and is_busy)
            replies.update(zip(own, usual_answer(engine, [*own.values()], settings), strict=True))
        return [replies[k] for k in range(len(requests))]

    def is_usual(request, settings):
        options = request.noise.free, request.method, request.sigmas is None, settings.precision
        return options == (MODEL.free, "corrected", True, "float64") and len(request.design.T) <= 14

    Engine.answer = answer


@pytest.fixture
def stages():
    """The names of the stages that Python calls from now on."""

    def note(jitted, arguments, static):
        names.append(jitted.__name__)
        return jitted(*arguments, **static)

    names, token = [], STORE.set(note)
    yield names
    STORE.reset(token)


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
