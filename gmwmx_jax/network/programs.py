"""A CPU's compiled fits, one for each padded shape: traced once, stored, and compiled as needed.

Tracing takes seconds, and JAX's own cache only helps after it. So the traced program is stored
too, by `jax.export`, unless it holds a user's own process, whose code no name here stands for.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import optax
import scipy
from filelock import FileLock, Timeout

from gmwmx_jax.estimator.batch import chunk_for, fit_in_turn
from gmwmx_jax.estimator.compile import cpu_options
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.io.files import replacing
from gmwmx_jax.network.own_processes import own_checksum, own_processes
from gmwmx_jax.noise.base import Noise

ENDING = ".program"
_DIGEST = 32  # bytes
_PATIENCE = 120  # seconds to wait for another process's program: it may have been suspended
# Tracing holds the interpreter. One at a time, the first program compiles while the next is traced.
_TRACING = threading.Lock()

#: From how many series of a chunk count, and its values, designs and any sigmas, to its fits.
Program = Callable[..., Fit]


class Kind(NamedTuple):
    """All that a program depends on, apart from the code."""

    shape: tuple[int, int]
    precision: str
    noise: Any  # the model's tree structure
    given: tuple[tuple[tuple, tuple], ...]  # the shape and the numbers of each of its leaves
    plan: Plan
    optimised: bool = True  # if not, it compiles in half the time and runs slower

    @property
    def inputs(self) -> list[tuple[int, ...]]:
        """The shapes of a series' values, its design, and its sigmas if it has any."""
        return [self.shape[:1], self.shape, *[self.shape[:1]] * self.plan.weighted]

    @property
    def chunk(self) -> int:
        return chunk_for(jax.devices("cpu")[0], *self.shape, np.dtype(self.precision))


class Programs:
    """With a `folder` they outlast the process. `announce` is called before a compilation."""

    def __init__(
        self, folder: Path | None = None, announce: Callable[[Kind], None] | None = None
    ) -> None:
        self._folder, self._announce = folder, announce
        self._ready: dict[Kind, Program] = {}
        self._checksums: dict[Any, str] = {}  # of the user's processes, by a model's structure

    def __reduce__(self) -> tuple:
        return Programs, (self._folder, self._announce)  # compiled code stays in its process

    def forget_changed(self, models: Sequence[Noise]) -> None:
        """Call it before a run: a user's process may have changed since the last, in a notebook."""
        for noise in models:
            key, checksum = jax.tree.structure(noise), own_checksum([noise])
            if checksum and self._checksums.setdefault(key, checksum) != checksum:
                self._ready = {k: v for k, v in self._ready.items() if not _has_own_process(k)}
                self._checksums = {key: checksum}
                jax.clear_caches()  # the parts of a fit are traced once for each class

    def prepare(self, kinds: Iterable[Kind], pool: Executor) -> None:
        """Get these ready side by side, but for those that another process is working on."""

        def attempt(kind: Kind) -> None:
            with suppress(Exception):  # `get` raises it again, for the stations concerned
                self.get(kind, wait=False)

        list(pool.map(attempt, [kind for kind in kinds if kind not in self._ready]))

    def get(self, kind: Kind, wait: bool = True) -> Program:
        if kind not in self._ready:
            with jax.enable_x64(kind.precision == "float64"):
                self._ready[kind] = self._load_or_make(kind, wait)
        return self._ready[kind]

    def _load_or_make(self, kind: Kind, wait: bool) -> Program:
        name, folder = _name(kind), None if _has_own_process(kind) else self._folder
        path = folder / f"{name}{ENDING}" if folder else None
        if path and (stored := _load(path, name)):
            return _compile(kind, *stored)
        with _locked(path, wait):
            if path and (stored := _load(path, name)):
                return _compile(kind, *stored)
            if self._announce:
                self._announce(kind)
            with _TRACING:
                function, structure = _trace(kind)
                if path:
                    exported = jax.export.export(function)(*_arguments(kind))
                    content = pickle.dumps((exported.serialize(), structure))
                    # Compiled from what is stored, so that the next run finds it in JAX's cache.
                    function, _ = _unpack(content)
                function.lower(*_arguments(kind))  # which `jit` keeps
            program = _compile(kind, function, structure)
            if path:
                with suppress(OSError), replacing(path) as partial:
                    partial.write_bytes(_digest(name, content) + content)
            return program


def _has_own_process(kind: Kind) -> bool:
    return bool(own_processes(kind.noise.unflatten(kind.given)))


def _arguments(kind: Kind) -> list[jax.ShapeDtypeStruct]:
    arrays = [jax.ShapeDtypeStruct((kind.chunk, *shape), kind.precision) for shape in kind.inputs]
    return [jax.ShapeDtypeStruct((), np.int32), *arrays]


def _trace(kind: Kind) -> tuple[Any, Any]:
    """The fit as a function of plain arrays, and the structure that makes its result a `Fit`."""
    structures = []

    @jax.jit
    def fit(
        count: jax.Array, ys: jax.Array, designs: jax.Array, sigmas: jax.Array | None = None
    ) -> list[jax.Array]:
        given = (jnp.array(row, ys.dtype).reshape(shape) for shape, row in kind.given)
        noise = kind.noise.unflatten(given)
        result = fit_in_turn(
            Data(ys, designs, sigmas=sigmas), count, Data(None, None), noise, kind.plan
        )
        structures.append(jax.tree.structure(result))
        return jax.tree.leaves(result)

    fit.trace(*_arguments(kind))
    return fit, structures[0]


def _compile(kind: Kind, function: Any, structure: Any) -> Program:
    # The levels above 1 take a third longer to compile, and a station's fit is no faster.
    level = {"xla_backend_optimization_level": int(kind.optimised)}
    executable = function.lower(*_arguments(kind)).compile(cpu_options() | level)

    def program(count: int, *arrays: np.ndarray) -> Fit:
        with jax.enable_x64(kind.precision == "float64"):
            return structure.unflatten(map(np.array, executable(np.int32(count), *arrays)))

    return program


@cache
def _code_digest() -> str:
    """Of all the code that a traced fit comes from, so that any change makes a new program."""
    package = Path(__file__).parents[1]
    files = [*sorted(package.glob("estimator/**/*.py")), *sorted(package.glob("noise/**/*.py"))]
    versions = [module.__version__ for module in (jax, jaxlib, optax, np, scipy)]
    sources = b"".join(file.read_bytes() for file in [*files, Path(__file__)])
    return hashlib.sha256(sources + repr(versions).encode()).hexdigest()


def _name(kind: Kind) -> str:
    traced = kind._replace(optimised=True)  # which only the compiler sees
    return hashlib.sha256(repr((_code_digest(), traced)).encode()).hexdigest()[:32]


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _load(path: Path, name: str) -> tuple[Any, Any] | None:
    """None for a file that is missing, damaged, or another program's."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:_DIGEST], stored[_DIGEST:]
    return _unpack(content) if digest == _digest(name, content) else None


def _unpack(content: bytes) -> tuple[Any, Any]:
    serialised, structure = pickle.loads(content)
    return jax.jit(jax.export.deserialize(serialised).call), structure


@contextmanager
def _locked(path: Path | None, wait: bool) -> Iterator[None]:
    """One process makes a program, and the others load it. Raises `Timeout` unless they `wait`.

    Only the system's locks will do, which end with their process. A marker file outlasts a kill.
    """
    with ExitStack() as held:
        try:
            if path:
                file, seconds = path.with_suffix(".lock"), _PATIENCE if wait else 0
                held.enter_context(FileLock(file, seconds, fallback_to_soft=False))
        except Timeout:
            if not wait:
                raise
        except (OSError, NotImplementedError):
            pass  # a file system without locks: each compiles for itself
        yield
