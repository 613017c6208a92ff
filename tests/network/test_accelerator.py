"""The way of an accelerator, forced on a CPU with virtual devices."""

import json

import numpy as np
import stack_files
from numpy.testing import assert_allclose

import gmwmx_jax as gx

FORCED = """
import json, sys, warnings
import jax, gmwmx_jax as gx
from gmwmx_jax.estimator import devices
from gmwmx_jax.network import job

job.in_processes = None
shapes, usual = set(), devices._one_chunk

def spy(rows, counts, shared, program, plan, mesh):
    series = jax.tree.leaves(rows)[0]
    assert plan.side_by_side and len(series.sharding.device_set) == 3 and min(counts.tolist())
    shapes.add((program.__name__, len(series)))
    return usual(rows, counts, shared, program, plan, mesh)

devices._one_chunk = spy
stack = gx.read_stack(sys.argv[1])
gx.fit_stack(stack[:, :4])
results = gx.fit_stack(stack)
with warnings.catch_warnings(record=True) as caught:
    network = gx.fit_network(sys.argv[2], noise="white", errors="model", workers=2)
print(json.dumps({
    "stack": [results.velocity.values.tolist(), results.velocity_sigma.values.tolist()],
    "network": [own.velocity for own in network],
    "shapes": sorted(shapes),
    "warnings": [str(own.message) for own in caught],
}))
"""


def test_a_stack_and_a_network_use_all_devices_and_one_process(python, tmp_path):
    stack_files.cube().to_netcdf(cube := tmp_path / "cube.nc")
    (folder := tmp_path / "network").mkdir()
    mjd, series = 58000.0 + np.arange(1100), np.random.default_rng(0).uniform(-2, 2, (6, 1100))
    for number, values in enumerate(series):
        rows = np.column_stack([mjd, values])
        np.savetxt(folder / f"S{number}.csv", rows, "%.5f", ",", header="mjd,up_mm", comments="")
    forced = {"GMWMX_AS_ACCELERATOR": "1", "JAX_NUM_CPU_DEVICES": "3"}
    found = json.loads(python("-c", FORCED, cube, folder, **forced))
    usual = gx.fit_stack(stack_files.cube())
    assert np.all(np.abs(found["stack"][0] - usual.velocity) < 0.05 * usual.velocity_sigma)
    assert_allclose(found["stack"][1], usual.velocity_sigma, rtol=0.03)
    expected = np.linalg.lstsq(gx.design_matrix(mjd), series.T)[0][1]
    assert_allclose(found["network"], expected, atol=1e-5)
    # Each program has one size of chunk, though the stacks differ in theirs.
    assert [name for name, _ in found["shapes"]] == ["_try_rows", "last_pass", "next_places"]
    assert any("one process drives the accelerator" in text for text in found["warnings"])
