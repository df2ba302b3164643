"""A real scheduler and two worker processes on loopback give the bytes of a local run."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import lattune
from lattune import cluster
from lattune.demo import demo_folder
from lattune.formats.transcripts.kaldi_data import read_transcripts

DEMO = demo_folder()
LATTICES = DEMO / "lattices", "--words", DEMO / "words.txt", "--old-lm", DEMO / "first-pass.arpa.gz"
BOOK, TALKS = DEMO / "textbook.txt", DEMO / "talks.txt"
COMMANDS = {
    "counting": ("build", BOOK, TALKS, "--mix", "cm", "-o", "out"),
    "pitman-yor": ("build", BOOK, "--smoothing", "hpy", "--sweeps", 3, "-o", "out"),
    "selection": ("select", TALKS, "--in-domain", BOOK, "--keep", 0.3, "-o", "out"),
    "rescoring": (
        "rescore",
        *LATTICES,
        "--lm",
        LATTICES[-1],
        "--hyp",
        "out",
        "--out-lattices",
        "lat",
    ),
    "lectures": (
        *("adapt", "unsupervised", *LATTICES, "--source", BOOK, "--source", TALKS, "--auto"),
        *("--utt2spk", "../utt2spk", "--iterations", 1, "--write-lattices", "--out", "out"),
    ),
}


def test_on_a_cluster(cli, module, tmp_path, monkeypatch):
    """One test, as the cluster takes seconds to start. The last command loses a worker."""
    monkeypatch.setattr("lattune.api.lm.count._CLUSTER_SHARD_BYTES", 4000)
    keys = read_transcripts(DEMO / "text")
    (tmp_path / "utt2spk").write_text("".join(f"{k} s{i // 22}\n" for i, k in enumerate(keys)))

    def written(name, *command):
        (folder := tmp_path / name).mkdir()
        monkeypatch.chdir(folder)
        cli(*command)
        return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}

    with ExitStack() as stack:
        running = start(stack, module("distributed"), tmp_path)
        result = cluster._result

        def killing(future):
            value = result(future)
            if busy := [a for a, tasks in running.client.processing().items() if tasks]:
                running.workers[running.client.scheduler_info()["workers"][busy[0]]["name"]].kill()
                monkeypatch.setattr(cluster, "_result", result)
            return value

        for name, command in COMMANDS.items():
            local = written(f"{name}-local", *command)
            if name == "lectures":
                monkeypatch.setattr(cluster, "_result", killing)
            before = running.tasks_done()
            assert written(name, *command, "--scheduler", running.address) == local, name
            assert name == "lectures" or running.tasks_done() > before, name
        assert [worker.poll() is None for worker in running.workers.values()].count(True) == 1

        with lattune.use_cluster(running.client), pytest.raises(lattune.InputError, match="label"):
            (tmp_path / "lat").write_text("u\n0 1 999999 0,0,\n1\n\n")
            lattune.rescore(tmp_path / "lat", LATTICES[2], LATTICES[4], LATTICES[4])


def start(stack, distributed, folder):
    def process(program, *flags):
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = sys.executable, "-m", f"distributed.cli.dask_{program}", *loopback, *flags
        child = stack.enter_context(
            subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        )
        stack.callback(child.kill)
        return child

    file = folder / "scheduler.json"
    process("scheduler", "--port", "0", "--scheduler-file", file)
    flags = "--scheduler-file", file, "--nthreads", "1", "--no-nanny", "--name"
    workers = {name: process("worker", *flags, name) for name in "ab"}
    for _ in range(1200):
        if file.exists() and file.read_text().endswith("}"):
            break
        time.sleep(0.1)
    address = json.loads(file.read_text())["address"]
    client = stack.enter_context(distributed.Client(address, set_as_default=False))
    client.wait_for_workers(2, timeout=120)

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    return SimpleNamespace(address=address, client=client, workers=workers, tasks_done=tasks_done)


def test_without_dask_only_a_scheduler_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    flags = "build", BOOK, "-o", tmp_path / "lm"
    assert "`cluster` extra" in cli(*flags, "--scheduler", "tcp://127.0.0.1:1", status=2).err
    cli(*flags, "--memory", "1G")


def test_a_scheduler_with_no_workers_is_given_up(cli, module, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with (
        module("distributed").LocalCluster(n_workers=0, protocol="tcp://", **options) as empty,
        module("dask").config.set({"distributed.scheduler.no-workers-timeout": "50ms"}),
    ):
        flags = "--scheduler", empty.scheduler_address, "-o", tmp_path / "lm"
        waiting, *_, error = cli("build", BOOK, *flags, status=2).err.splitlines()
    assert "no workers" in waiting
    assert f"dask worker {flags[1]}" in error
    assert not (tmp_path / "lm").exists()
