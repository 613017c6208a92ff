"""The compiled stages of a CPU's fits, kept in files for the next process.

JAX's own cache only helps after a stage is traced, which takes a third of the time, and it is a
global setting. A stage that holds a user's own process is not stored: no name here stands for that
one's code.
"""

import hashlib
import os
import pickle
import platform
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import optax
import scipy
from filelock import FileLock, Timeout
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from gmwmx_jax.estimator.compile import OPTIMISATION, STORE
from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.io.files import replacing
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.own import own_processes
from gmwmx_jax.noise.own_code import OWN_CODE

ENDING = ".program"
_DIGEST = 32  # bytes
_PATIENCE = 120  # seconds to wait for another process's program: it may have been suspended
# A program that came out of JAX's own cache is saved without its machine code (jaxlib 0.10). So one
# that is to be saved must miss that cache, by a random value for an option that no stage uses.
_IDLE_OPTION = "xla_cpu_collective_call_terminate_timeout_seconds"


class _Key(NamedTuple):
    """All that a stage's program depends on, apart from the code."""

    jitted: Any
    structure: Any  # of its arguments
    shapes: tuple  # and the shape and dtype of each of their arrays
    static: tuple
    x64: bool
    optimised: bool
    own_code: str | None  # the checksum of a user's processes, if the stage is given any


def _key(jitted: Any, arguments: tuple, static: dict[str, Any], optimised: bool) -> _Key:
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    own_code = OWN_CODE.value if OWN_CODE.value and _holds_own_process(arguments) else None
    settings = tuple(static.items()), jax.enable_x64.value, optimised, own_code
    return _Key(jitted, structure, shapes, *settings)


def _holds_own_process(arguments: tuple) -> bool:
    leaves = jax.tree.leaves(arguments, is_leaf=lambda item: isinstance(item, Noise))
    return any(own_processes(leaf) for leaf in leaves if isinstance(leaf, Noise))


class Programs:
    """With a `folder` they outlast the process.

    `announce` is called before the first compilation.
    """

    def __init__(
        self, folder: Path | None = None, announce: Callable[[], None] | None = None
    ) -> None:
        self._folder, self._announce = folder, announce
        self._ready: dict[_Key, Any] = {}
        self._making: dict[_Key, threading.Lock] = {}

    def __reduce__(self) -> tuple:
        return Programs, (self._folder, self._announce)  # compiled code stays in its process

    def in_use(self, optimised: bool = True) -> AbstractContextManager:
        """Have this thread's stages come from here.

        Code that is not `optimised` compiles in a third of the time, and runs five times as long.
        """
        return _stages_from(None if is_accelerator() else partial(self._run, optimised=optimised))

    def compile_ahead(self, compute: Callable[[], object], pool: Executor, optimised: bool) -> None:
        """Have the `pool` compile the stages that `compute` will call, side by side.

        `compute` is run once. A stage that is missing is only traced, and hands on zeros.
        """

        def trace(jitted: Any, arguments: tuple, static: dict[str, Any]) -> Any:
            key = _key(jitted, arguments, static, optimised)
            path = self._path(key)
            if key in self._ready or (path and path.exists()):
                return self._get(key, arguments)(*arguments)
            results = jitted.lower(*arguments, **static).out_info
            pool.submit(self._get, key, arguments)  # a failure is raised again when it is needed
            return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), results)

        with _stages_from(trace):
            compute()

    def _run(self, jitted: Any, arguments: tuple, static: dict[str, Any], optimised: bool) -> Any:
        return self._get(_key(jitted, arguments, static, optimised), arguments)(*arguments)

    def _get(self, key: _Key, arguments: tuple) -> Any:
        if (program := self._ready.get(key)) is None:
            with self._making.setdefault(key, threading.Lock()), jax.enable_x64(key.x64):
                if key not in self._ready:
                    self._ready[key] = self._load_or_compile(key, arguments)
                return self._ready[key]
        return program

    def _path(self, key: _Key) -> Path | None:
        if not self._folder or key.own_code:
            return None
        name = _name(f"{key.jitted.__module__}.{key.jitted.__name__}{key[1:]}")
        return self._folder / f"{name}{ENDING}"

    def _load_or_compile(self, key: _Key, arguments: tuple) -> Any:
        if (path := self._path(key)) and (program := _load(path)):
            return program
        with _locked(path):
            if path and (program := _load(path)):
                return program
            if announce := self._announce:
                self._announce = None
                announce()
            options = {OPTIMISATION: int(key.optimised)}
            if path:
                options[_IDLE_OPTION] = 100 + secrets.randbelow(2**30)
            with OWN_CODE(key.own_code):
                program = key.jitted.lower(*arguments, **dict(key.static)).compile(options)
            if path:
                _save(path, program)
            return program


@cache
def shared_programs(folder: Path | None, announce: Callable[[], None] | None = None) -> Programs:
    """The same store for all of a process's runs."""
    return Programs(folder, announce)


@contextmanager
def _stages_from(store: Callable | None) -> Iterator[None]:
    token = STORE.set(store)
    try:
        yield
    finally:
        STORE.reset(token)


@cache
def _code_digest() -> str:
    """Of all that goes into a stage's machine code, so that any change makes a new program."""
    package, layers = Path(__file__).parents[1], ("noise", "estimator", "analysis")
    files = [file for layer in layers for file in sorted(package.glob(f"{layer}/**/*.py"))]
    versions = [module.__version__ for module in (jax, jaxlib, optax, np, scipy)]
    setting = versions, platform.python_version(), os.environ.get("XLA_FLAGS"), _processor()
    sources = b"".join(file.read_bytes() for file in [*files, Path(__file__)])
    return hashlib.sha256(sources + repr(setting).encode()).hexdigest()


def _processor() -> str:
    """Its instructions, or else the machine's name: a cluster's nodes may share a home folder."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


def _name(description: str) -> str:
    return hashlib.sha256((_code_digest() + description).encode()).hexdigest()[:32]


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _save(path: Path, program: Any) -> None:
    """A run goes on without the file if the disk is full, or if JAX cannot write this program."""
    with suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        content = pickle.dumps(serialize(program))
        with replacing(path) as file:
            file.write_bytes(_digest(path, content) + content)


def _load(path: Path) -> Any:
    """None for a file that is missing, damaged, or another program's."""
    with suppress(OSError, jax.errors.JaxRuntimeError):
        stored = path.read_bytes()
        digest, content = stored[:_DIGEST], stored[_DIGEST:]
        if digest == _digest(path, content):
            if b"lapack_" in content:  # JAX only finds LAPACK when it lowers a call to it
                jax.jit(jnp.linalg.cholesky).lower(np.eye(1))
            code, inputs, outputs = pickle.loads(content)
            device = jax.local_devices()[:1]
            return deserialize_and_load(code, inputs, outputs, execution_devices=device)
    return None


@contextmanager
def _locked(path: Path | None) -> Iterator[None]:
    """One process makes a program, and the others wait for it.

    Only the system's locks will do, which end with their process. A marker file outlasts a kill.
    """
    with ExitStack() as held:
        # Out of patience, or on a file system without locks, each compiles for itself.
        with suppress(Timeout, OSError, NotImplementedError):
            if path:
                lock = FileLock(path.with_suffix(".lock"), _PATIENCE, fallback_to_soft=False)
                held.enter_context(lock)
        yield
