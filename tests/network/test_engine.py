"""Stored programs, worker processes, and the batches of an accelerator."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stations import station

import gmwmx_jax as gx
from gmwmx_jax.analysis.fitting import Request
from gmwmx_jax.estimator.options import Options
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.network import engine, programs
from gmwmx_jax.network.shapes import padded_shape
from gmwmx_jax.network.workers import in_processes

NOISE = gx.White(4.0)
KIND = programs.Kind(
    (64, 1), "float64", jax.tree.structure(NOISE), (((), (4.0,)),), Options(1, "paper")
)
REQUESTS = [Request(np.arange(n) * 1.0, np.ones((n, 1)), NOISE, "paper", "model") for n in (61, 41)]


@pytest.mark.parametrize(("stations", "count"), [(299, 5), (300, 8)])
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


def test_workers_give_the_results_of_one_process(run, tmp_path):
    for seed in range(3):
        (tmp_path / f"S{seed}.tenv3").write_text(tenv3(station(f"S{seed}", seed)))
    (tmp_path / "BAD.tenv3").write_text("nothing")
    one, two = (run("fit", tmp_path, "--format", "json", "--workers", count) for count in (1, 2))
    assert one == two and one[0] == 1 and one[1].count('"status": "ok"') == 9
    assert run("fit", tmp_path, "--workers", 0)[0] == 2


def test_the_run_goes_on_when_a_worker_dies():
    with pytest.warns(UserWarning, match="worker process ended"):
        found = dict(in_processes(enumerate, "abcdef", 2, partial(os._exit, 1)))
    assert found == dict(enumerate("abcdef"))
