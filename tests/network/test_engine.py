"""Stored programs, and the batches of an accelerator."""

import errno
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.analysis.fitting import Request
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import make_plan
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.network import engine, programs
from gmwmx_jax.network.job import Job
from gmwmx_jax.network.own_processes import own_checksum
from gmwmx_jax.network.shapes import padded_shape

NOISE = gx.White(4.0)
PLAN = make_plan(Data(np.zeros(64), None), NOISE, 1, "paper")
KIND = programs.Kind((64, 1), "float64", jax.tree.structure(NOISE), (((), (4.0,)),), PLAN)
REQUESTS = [Request(np.arange(n) * 1.0, np.ones((n, 1)), NOISE, "paper", "model") for n in (61, 41)]


@pytest.mark.parametrize(("stations", "count"), [(299, 5), (300, 11)])
def test_thirty_years_and_thirty_offsets_take_few_shapes(stations, count):
    sizes = [(n, p) for n in range(1095, 10959, 41) for p in range(6, 37)]
    shapes = np.array([padded_shape(*size, stations) for size in sizes])
    assert len(np.unique(shapes, axis=0)) == count and np.all(shapes >= sizes)
    assert padded_shape(10**6, 700, stations) == (1474560, 768)


def test_a_stored_program_is_used_unless_it_is_stale_or_damaged(tmp_path, monkeypatch):
    def compilations():
        announced = []
        own = engine.Engine(programs=programs.Programs(tmp_path, announced.append))
        with ThreadPoolExecutor(1) as pool:
            fits = own._in_threads(KIND, REQUESTS, pool)
        assert_allclose([fit.coefficients[0] for fit in fits], [30, 20])
        return len(announced)

    assert [compilations(), compilations()] == [1, 0]
    assert programs._name(KIND._replace(optimised=False)) == programs._name(KIND)
    (file,) = tmp_path.glob("*.program")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert [compilations(), compilations()] == [1, 0]
    monkeypatch.setattr(programs, "_code_digest", lambda: "a later version")
    (tmp_path / f"{programs._name(KIND)}.program").write_bytes(file.read_bytes())
    assert compilations() == 1


def test_an_accelerators_batch_gives_each_request_its_fit():
    fits = engine._in_a_batch(KIND, REQUESTS)
    assert_allclose([fit.stderr[0] for fit in fits], 2 / np.sqrt([61, 41]))


def test_a_killed_runs_lock_blocks_nothing_without_flock(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "not on this file system")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    (tmp_path / "a.lock").write_text("4242\nanother-host\n")
    with programs._locked(tmp_path / "a.program", wait=False):
        assert (tmp_path / "a.lock").exists()


def test_a_lock_that_is_held_is_not_awaited_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_PATIENCE", 0.01)
    path = tmp_path / "a.program"
    with programs._locked(path, wait=False):
        with pytest.raises(TimeoutError), programs._locked(path, wait=False):
            pass
        with programs._locked(path, wait=True):
            pass


def doubled():
    """A process of a user's, and the table outside its code that it reads."""
    table = {"variance": 4.0}

    class Doubled(gx.Process):
        def unit_covariance(self, lags):
            return self.constant(table["variance"] * (lags == 0))

    return Doubled, table


def test_a_users_process_never_gets_a_stale_program(tmp_path):
    def variance(own, noise):
        own.programs.forget_changed([noise])
        plan = PLAN._replace(solver="toeplitz")
        kind = KIND._replace(noise=jax.tree.structure(noise), given=(((), (1.0,)),), plan=plan)
        with ThreadPoolExecutor(1) as pool:
            return 61 * own._in_threads(kind, REQUESTS[:1], pool)[0].stderr[0] ** 2

    announced = []
    own = engine.Engine(programs=programs.Programs(tmp_path, announced.append))
    process, table = doubled()
    assert_allclose([variance(own, process(1.0)), variance(own, process(1.0))], 4)
    assert len(announced) == 1 and not list(tmp_path.iterdir())  # so a later run traces its own
    table["variance"] = 9.0
    assert_allclose(variance(own, process(1.0)), 9)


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
