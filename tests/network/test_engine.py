"""Stored programs, and the batches of an accelerator."""

import errno
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.analysis.fitting import Request
from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.network import engine, programs
from gmwmx_jax.network.job import Job
from gmwmx_jax.noise.own import own_checksum

NOISE = gx.White(4.0)
REQUESTS = [Request(np.arange(n) * 1.0, np.ones((n, 1)), NOISE, "paper", "model") for n in (61, 41)]


@stage
def root(matrix, *, factor):
    return factor * jax.numpy.linalg.cholesky(matrix)


def test_a_stored_program_is_used_unless_it_is_stale_or_damaged(tmp_path, monkeypatch):
    def compilations(optimised=True, factor=1):
        announced = []
        with programs.Programs(tmp_path, lambda: announced.append(1)).in_use(optimised):
            assert root(4 * np.eye(2), factor=factor)[0, 0] == 2 * factor
        return len(announced)

    assert [compilations(), compilations()] == [1, 0]
    (file,) = tmp_path.glob("*.program")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert [compilations(), compilations()] == [1, 0]
    assert [compilations(False), compilations(False), compilations(factor=3)] == [1, 0, 1]
    monkeypatch.setattr(programs, "_code_digest", lambda: "a later version")
    assert compilations() == 1
    for other in set(tmp_path.glob("*.program")) - {file}:
        other.write_bytes(file.read_bytes())
    assert compilations() == 1


def test_stages_that_are_compiled_ahead_are_ready_and_right(tmp_path):
    def twice():
        return root(root(16 * np.eye(2), factor=1), factor=2)[0, 0]

    store = programs.Programs(tmp_path)
    with ThreadPoolExecutor(2) as pool:
        store.compile_ahead(twice, pool, optimised=True)
    files = set(tmp_path.glob("*.program"))
    with store.in_use():
        assert twice() == 4
    assert len(files) == 2 and set(tmp_path.glob("*.program")) == files


STORED = """
import sys, pathlib, jax, numpy as np
from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.network.programs import Programs

@stage
def root(matrix):
    return 1 + jax.numpy.linalg.cholesky(matrix)

with Programs(pathlib.Path(sys.argv[1]), lambda: print("compiled")).in_use():
    print(int(root(4 * np.eye(2, dtype="f4"))[0, 0]))
"""


def test_a_new_process_runs_a_stored_program_that_calls_lapack(python, tmp_path):
    """The second folder's program could come out of JAX's own cache."""
    cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for name in "ab":
        (tmp_path / name).mkdir()
        assert python("-c", STORED, tmp_path / name, **cache).split() == ["compiled", "3"]
    assert python("-c", STORED, tmp_path / "b").split() == ["3"]


@pytest.mark.parametrize("cache", [True, False])
def test_fit_network_keeps_its_programs_unless_told_not_to(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("GMWMX_CACHE", str(tmp_path))
    values = np.random.default_rng(0).normal(size=400)
    before = dict(jax.config.values)
    station = gx.Station.from_arrays(58000.0 + np.arange(400), values)
    (result,) = gx.fit_network(station, noise="white", errors="model", iterations=1, cache=cache)
    assert result.ok and jax.config.values == before
    assert bool(list(tmp_path.rglob("*.program"))) == bool(list(tmp_path.iterdir())) == cache


def test_an_accelerators_batch_gives_each_request_its_fit():
    fits = engine._in_batches(REQUESTS, Settings(iterations=1))
    assert_allclose([fit.stderr for fit in fits], 2 / np.sqrt([[61], [41]]))


def test_a_killed_runs_lock_blocks_nothing_without_flock(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "not on this file system")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    (tmp_path / "a.lock").write_text("4242\nanother-host\n")
    with programs._locked(tmp_path / "a.program"):
        assert (tmp_path / "a.lock").exists()


def test_a_lock_that_is_held_is_not_awaited_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_PATIENCE", 0.01)
    path = tmp_path / "a.program"
    with programs._locked(path):
        start = time.monotonic()
        with programs._locked(path):
            assert time.monotonic() - start >= 0.01


def doubled():
    """A process of a user's, and the table outside its code that it reads."""
    table = {"variance": 4.0}

    class Doubled(gx.Process):
        def unit_covariance(self, lags):
            return self.constant(table["variance"] * (lags == 0))

    return Doubled, table


def test_a_users_process_never_gets_a_stale_program(tmp_path):
    def variance(noise):
        (fit,) = own.answer([REQUESTS[0]._replace(noise=noise)], Settings(iterations=1))
        return 61 * fit.stderr[0] ** 2

    own = engine.Engine(programs.Programs(tmp_path))
    process, table = doubled()
    assert_allclose([variance(process(1.0)), variance(process(1.0))], 4)
    stored = [file.read_bytes() for file in tmp_path.glob("*.program")]
    assert stored and not any(b"Doubled" in content for content in stored)
    table["variance"] = 9.0
    assert_allclose(variance(process(1.0)), 9)


def test_the_checksum_follows_the_code_and_not_the_values(monkeypatch):
    class Decay(gx.Process):
        length: float | None = gx.parameter(1.0, 1e4, log=True)

        def unit_covariance(self, lags):
            return jax.numpy.exp(-lags / self.length)

    def checksum(**values):
        return own_checksum([gx.White() + Decay(**values)])

    before = checksum()
    assert own_checksum([gx.White() + gx.PowerLaw()]) is None and checksum() == before
    assert checksum(length=3.0) == checksum(length=4.0)
    assert Job(Settings(noise=Decay())).description["noise_checksum"] == before  # for --resume
    for name, value in (
        ("smooth", True),
        ("stationary", lambda self: self.length < 100),
        ("unit_covariance", lambda self, lags: jax.numpy.exp(-lags / self.length) * (lags < 5000)),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(Decay, name, value)
            assert checksum() != before
