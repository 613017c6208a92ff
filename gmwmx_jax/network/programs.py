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
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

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
from gmwmx_jax.network.own_processes import own_checksum
from gmwmx_jax.noise.base import Noise, own_processes

ENDING = ".program"
_DIGEST = 32  # bytes
_PATIENCE = 120  # seconds to wait for another process's program: it may have been suspended
# A program that came out of JAX's own cache is saved without its machine code (jaxlib 0.10). So one
# that is to be saved must miss that cache, by a random value for an option that no stage uses.
_IDLE_OPTION = "xla_cpu_collective_call_terminate_timeout_seconds"


class Programs:
    """With a `folder` they outlast the process.

    `announce` is called before the first compilation.
    """

    def __init__(
        self, folder: Path | None = None, announce: Callable[[], None] | None = None
    ) -> None:
        self._folder, self._announce = folder, announce
        self._ready: dict[Hashable, Any] = {}
        self._making: dict[Hashable, threading.Lock] = {}
        self._of_own_processes: set[Hashable] = set()
        self._checksums: dict[Any, str] = {}  # of the user's processes, by a model's structure

    def __reduce__(self) -> tuple:
        return Programs, (self._folder, self._announce)  # compiled code stays in its process

    @contextmanager
    def in_use(self, optimised: bool = True) -> Iterator[None]:
        """Have this thread's stages come from here.

        Code that is not `optimised` compiles in a third of the time, and runs five times as long.
        """
        token = STORE.set(None if is_accelerator() else partial(self._run, optimised=optimised))
        try:
            yield
        finally:
            STORE.reset(token)

    def forget_changed(self, models: Sequence[Noise]) -> None:
        """Call it before a run: a user's process may have changed since the last, in a notebook."""
        for noise in models:
            key, checksum = jax.tree.structure(noise), own_checksum([noise])
            if checksum and self._checksums.setdefault(key, checksum) != checksum:
                while self._of_own_processes:
                    self._ready.pop(self._of_own_processes.pop(), None)
                self._checksums = {key: checksum}
                jax.clear_caches()  # the parts of a fit are traced once for each class

    def _run(self, jitted: Any, arguments: tuple, static: dict[str, Any], optimised: bool) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = jitted, structure, shapes, tuple(static.items()), jax.enable_x64.value, optimised
        if key not in self._ready:
            with self._making.setdefault(key, threading.Lock()):
                if key not in self._ready:
                    self._ready[key] = self._load_or_compile(key, arguments, static)
        return self._ready[key](*arguments)

    def _load_or_compile(self, key: tuple, arguments: tuple, static: dict[str, Any]) -> Any:
        jitted, *signature, optimised = key
        path = None
        if _has_own_process(arguments):
            self._of_own_processes.add(key)
        elif self._folder:
            name = _name(f"{jitted.__module__}.{jitted.__name__}{signature}{optimised}")
            path = self._folder / f"{name}{ENDING}"
        if path and (program := _load(path)):
            return program
        with _locked(path):
            if path and (program := _load(path)):
                return program
            if announce := self._announce:
                self._announce = None
                announce()
            options = {OPTIMISATION: int(optimised)}
            if path:
                options[_IDLE_OPTION] = 100 + secrets.randbelow(2**30)
            program = jitted.lower(*arguments, **static).compile(options)
            if path:
                _save(path, program)
            return program


@cache
def shared_programs(folder: Path | None, announce: Callable[[], None] | None = None) -> Programs:
    """The same store for all of a process's runs."""
    return Programs(folder, announce)


def _has_own_process(arguments: tuple) -> bool:
    leaves = jax.tree.leaves(arguments, is_leaf=lambda item: isinstance(item, Noise))
    return any(own_processes(leaf) for leaf in leaves if isinstance(leaf, Noise))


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
