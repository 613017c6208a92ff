"""Worker processes, and the limits that set their number."""

import os
import pickle
import signal
import subprocess
import sys
import time
from functools import partial

import pytest
from stations import station

import gmwmx_jax as gx
from gmwmx_jax import resources
from gmwmx_jax.cli.runtime import count_workers
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.network import job
from gmwmx_jax.network.workers import in_processes

LETTERS = list("abcdef")
LARGE = partial(filter, partial(max, "x" * 10**6))  # passes all, and is more than a pipe holds


def test_workers_give_the_results_of_one_process(run, tmp_path, recwarn):
    for seed in range(3):
        (tmp_path / f"S{seed}.tenv3").write_text(tenv3(station(f"S{seed}", seed)))
    (tmp_path / "BAD.tenv3").write_text("nothing")
    one, two = (run("fit", tmp_path, "--format", "json", "--workers", count) for count in (1, 2))
    assert one == two and one[0] == 1 and one[1].count('"status": "ok"') == 9
    assert not [warning for warning in recwarn if "worker" in str(warning.message)]
    assert run("fit", tmp_path, "--workers", 0)[0] == 2


def test_stations_in_memory_keep_their_common_mode_when_copied_to_workers(monkeypatch):
    def in_copies(work, items, *_):
        for item in items:
            run, share = pickle.loads(pickle.dumps((work.func, [item])))
            yield from run(share, **work.keywords)  # with this process's compiled programs

    stations = [station("SAME", k, 3, latitude=45, longitude=k) for k in range(5)]
    alone = gx.fit_network(stations, common_mode=True)
    monkeypatch.setattr(job, "in_processes", in_copies)
    assert gx.fit_network(stations, common_mode=True, workers=2) == alone
    assert all("common_mode" in result.subtracted for result in alone)


def test_the_run_goes_on_when_a_worker_dies(monkeypatch):
    with pytest.warns(UserWarning, match="worker process ended"):
        assert list(in_processes(LARGE, LETTERS, 2, partial(os._exit, 1))) == LETTERS
    monkeypatch.setenv("PYTHONMALLOC", "no such allocator")  # it dies before it reads anything
    with pytest.warns(UserWarning, match="worker process ended"):
        assert list(in_processes(LARGE, LETTERS, 2)) == LETTERS
    monkeypatch.setattr(sys, "executable", os.devnull)
    with pytest.warns(UserWarning, match="could not start"):
        assert list(in_processes(LARGE, LETTERS, 2)) == LETTERS


def test_what_cannot_be_sent_is_done_here_and_an_error_is_raised_here():
    with pytest.warns(UserWarning, match="could not start"):
        assert list(in_processes(lambda items: iter(items), LETTERS, 2)) == LETTERS
    with pytest.warns(UserWarning, match="ValueError"), pytest.raises(ValueError, match="'x'"):
        list(in_processes(partial(map, int), "123x", 2))


@pytest.mark.filterwarnings("error")
def test_what_a_worker_prints_is_not_taken_for_results(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert sorted(in_processes(LARGE, LETTERS, 2, partial(print, "hello", flush=True))) == LETTERS


SCRIPT = """
import os, warnings
from functools import partial
from gmwmx_jax.network.workers import in_processes

def where(items):
    return (os.getpid() for _ in items)

def main():
    with warnings.catch_warnings(record=True) as caught:
        done = list(in_processes({work}, ["__import__('os').getpid()"] * 4, 2))
    print(len(done), "here" if os.getpid() in done else "there", *(w.message for w in caught))

{guard}main()
"""


@pytest.mark.parametrize(
    ("work", "guard", "wanted"),
    [
        ("partial(map, eval)", "", "4 there\n"),
        ("where", "if __name__ == '__main__': ", "4 there\n"),
        ("where", "", "4 here a worker process ended (RuntimeError: a script with classes"),
    ],
)
def test_only_a_script_with_code_of_its_own_needs_a_guard(python, tmp_path, work, guard, wanted):
    (tmp_path / "script.py").write_text(SCRIPT.format(work=work, guard=guard))
    assert python(tmp_path / "script.py").startswith(wanted)


@pytest.mark.skipif(os.name != "posix", reason="sends a terminal's signal")
def test_ctrl_c_while_workers_start_is_quiet_and_leaves_none(tmp_path):
    started = tmp_path / "started"
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\n"
        f"if 'GMWMX_WORKER' in os.environ: open({str(started)!r}, 'w'); time.sleep(600)"
    )
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from gmwmx_jax.network.workers import in_processes\n"
        "try: list(in_processes(iter, 'abcdef', 2))\n"
        "except KeyboardInterrupt: raise SystemExit(130)"
    )
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    with subprocess.Popen(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": paths},
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        while process.poll() is None and not started.exists():
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        # The workers hold this pipe too, so it ends only when they have gone.
        assert process.communicate(timeout=120)[1] == b"" and process.returncode == 130


GB = 2**30
JOB = "slurm/job_7"


@pytest.mark.parametrize(
    ("groups", "files", "environment", "cores", "workers"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, {}, 64, 64),
        ("0::/", {"cpu.max": "250000 100000"}, {}, 3, 3),
        ("0::/", {"memory.max": 8 * GB}, {}, 64, 3),
        (f"0::/{JOB}/step_0", {f"{JOB}/memory.max": 3 * GB}, {}, 64, 1),
        (
            "3:cpu,cpuacct:/docker/1f\n2:memory:/docker/1f",
            {"cpu/cpu.cfs_quota_us": 400000, "cpu/cpu.cfs_period_us": 100000},
            {},
            4,
            4,
        ),
        (
            f"3:cpu:/\n2:memory:/{JOB}",
            {
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100000,
                f"memory/{JOB}/memory.limit_in_bytes": 6 * GB,
            },
            {},
            64,
            2,
        ),
        ("", {}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4, 4),
        ("", {}, {"SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_CPU": "1000"}, 8, 3),
        ("", {}, {"SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_NODE": "6000"}, 8, 2),
        ("nonsense", {}, {"SLURM_CPUS_PER_TASK": "", "SLURM_MEM_PER_NODE": "0"}, 64, 64),
    ],
)
def test_the_default_keeps_to_a_jobs_limits(
    groups, files, environment, cores, workers, tmp_path, monkeypatch
):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert count_workers(None, 1, False) == 1
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 2**20, raising=False)  # 1 TB
    assert (resources.cores(), count_workers(None, 10**5, False)) == (cores, workers)
    assert count_workers(5, 10**5, False) == 5
