"""Count what a fit would do on an A100, on a machine without one. This is a model, and no timing.

It needs XLA's GPU compiler, and none of CUDA's libraries:

    pip install --no-deps --target FOLDER jax-cuda12-pjrt==<jax's version> nvidia-cuda-nvcc-cu12
    python -m benchmarks.accelerator FOLDER

Each kernel is taken to read its operands and write its result once, without any cache. A loop whose
count is not known takes eight steps, and waits for the host at each. A condition costs the mean of
its branches.
"""

import argparse
import math
import os
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

CHUNK, EPOCHS, COLUMNS, GUESSED_STEPS = 256, 7305, 10, 8
KERNELS = {"fusion", "custom-call", "fft", "copy", "sort", "cholesky", "triangular-solve"}
# An A100 with 80 GB, as XLA's message GpuDeviceInfoProto describes a card.
CARD = {
    "cuda_compute_capability": "{major: 8}",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.11,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 2039 * 10**9,
    "device_memory_size": 79 * 10**9,
}
_INSTRUCTION = re.compile(r"^ +(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)$", re.M)
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \([^\n]*\{$(.*?)^\}", re.M | re.S)
_NAME = re.compile(r"%([\w.-]+)")


class Instruction(NamedTuple):
    kind: str
    sizes: list[int]  # the bytes of each of its results
    operands: list[str]
    attributes: str


def parse(text):
    """The instructions of each computation of a compiled module, by name. The first is `main`."""

    def sizes(shape):
        arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
        counts = (math.prod(int(n) for n in axes.split(",") if n) for _, axes in arrays)
        return [n * int(bits or 8) // 8 for n, (bits, _) in zip(counts, arrays, strict=True)]

    return {
        "main" if is_entry else name: {
            result: Instruction(kind, sizes(shape), _NAME.findall(operands), attributes)
            for result, shape, kind, operands, attributes in _INSTRUCTION.findall(body)
        }
        for is_entry, name, body in _COMPUTATION.findall(text)
    }


def bytes_moved(kernel, siblings, fused):
    """A kernel that works on a slice of an array touches no more than that slice."""
    inside = fused.values()
    stored = [sum(fused[i.operands[1]].sizes) for i in inside if i.kind == "dynamic-update-slice"]
    slices = stored + [sum(i.sizes) for i in inside if i.kind == "dynamic-slice"]
    # A library call's further result is its workspace.
    written = sum(stored or (kernel.sizes[:1] if kernel.kind == "custom-call" else kernel.sizes))
    limit = max(written, *slices) if slices else math.inf
    return written + sum(min(sum(siblings[name].sizes), limit) for name in kernel.operands)


def count(module, computation="main", times=1.0):
    """The launches, bytes and waits of a computation that runs so many `times`."""
    total = Counter()
    for own in module[computation].values():
        callees = [name for name in _NAME.findall(own.attributes) if name in module]
        if own.kind in KERNELS:
            fused = module[callees[0]] if callees else {}
            total.update(launches=times, bytes=times * bytes_moved(own, module[computation], fused))
        elif own.kind == "while":
            steps = re.search(r'"known_trip_count":\{"n":"(\d+)"', own.attributes)
            repeats = times * (int(steps[1]) if steps else GUESSED_STEPS)
            total.update(count(module, re.search(r"body=%([\w.-]+)", own.attributes)[1], repeats))
            total.update(waits=0 if steps else repeats)
        elif own.kind in ("call", "conditional"):
            for name in callees:
                total.update(count(module, name, times / len(callees)))
    return total


def programs():
    """By title, functions of a chunk's series and designs."""
    import gmwmx_jax as gx
    from gmwmx_jax.estimator.batch import _try_rows
    from gmwmx_jax.estimator.inputs import Data
    from gmwmx_jax.estimator.plan import make_plan

    model = gx.White() + gx.PowerLaw()

    def chunk(**changes):
        def run(*arrays):
            rows = Data(*arrays)
            plan = make_plan(rows, model)._replace(**changes)
            return _try_rows(rows, CHUNK, (Data(None, None), model), plan)

        return run

    def traced(**options):
        return lambda *arrays: gx.fit_batch(*arrays, model, chunk_size=CHUNK, **options)

    return {
        "`fit_batch`": chunk(),
        "its second program, for the series that need the exact K": chunk(kernel="exact"),
        "`fit_batch` inside `jit`": traced(),
        "the same with the Toeplitz solver": traced(solver="toeplitz"),
        'the same with `method="mle"`': traced(method="mle"),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the compiler was installed")
    folder = parser.parse_args().folder
    plugin = folder / "jax_plugins/xla_cuda12/xla_cuda_plugin.so"
    if not plugin.exists():
        parser.error(f"{plugin} is missing; see --help for how to install it")
    flags = ["autotune_level=0", "enable_triton_gemm=false"]
    flags.append(f"cuda_data_dir={folder / 'nvidia/cuda_nvcc'}")
    os.environ.update(
        XLA_FLAGS=" ".join(f"--xla_gpu_{flag}" for flag in flags),
        PJRT_NAMES_AND_LIBRARY_PATHS=f"cuda:{plugin}",
        JAX_PLATFORMS="cpu",
        GMWMX_AS_ACCELERATOR="1",
    )
    import jax
    from jax.experimental.topologies import get_topology_desc

    from benchmarks.common import table

    jax.devices()  # which loads the plugin
    card = " ".join(f"{key}: {value}" for key, value in CARD.items())
    target = f'platform_name: "CUDA" dnn_version_info {{major: 9}} gpu_device_info {{{card}}}'
    (device,) = get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = (CHUNK, EPOCHS), (CHUNK, EPOCHS, COLUMNS)
    arrays = [jax.ShapeDtypeStruct(shape, "float32", sharding=place) for shape in shapes]

    def row(title, function):
        with jax.enable_x64(False):
            compiled = jax.jit(function).lower(*arrays).compile()
        total, held = count(parse(compiled.as_text())), compiled.memory_analysis()
        each = (f"{own / CHUNK / 1e6:.0f}" for own in (total["bytes"], held.temp_size_in_bytes))
        return title, *each, f"{total['launches']:,.0f}", f"{total['waits']:.0f}"

    header = ["program", "MB moved, a series", "MB held, a series", "launches", "waits"]
    rows = (row(*item) for item in programs().items())
    table(f"A chunk of {CHUNK} series of {EPOCHS:,} × {COLUMNS} in float32", header, rows)


if __name__ == "__main__":
    main()
