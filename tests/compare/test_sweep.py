import json
import operator
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

from septa import InputError, read_case
from septa.compare import sweep, verify
from septa.compare._sweeps import executors as _executors
from septa.compare._sweeps import sweep as _sweep
from septa.compare._sweeps.build import BUILD
from septa.compare._sweeps.cluster import dask_executor

SMALL = {"count": 6, "max_layers": 4, "family": "hard", "seed": 3}
COMMAND = ["sweep", *(f"--{key.replace('_', '-')}={value}" for key, value in SMALL.items())]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    with ThreadPoolExecutor(1) as executor:
        assert sweep(folder, executor=executor, **SMALL).passed
    return folder


def results(folder):
    return (folder / "results.jsonl").read_bytes()


def test_the_worst_case_reruns_to_the_same_errors(finished):
    name = json.loads((finished / "report.json").read_text())["worst"][0]
    record = json.loads(results(finished).splitlines()[int(Path(name).stem.split("_")[1])])
    with _executors.ONE_THREAD:
        report = verify(read_case(finished / name), studies=False)
    assert report["signal 2"].error == record["errors"]["signal 2"]


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(finished, tmp_path, monkeypatch):
    process = subprocess.Popen(
        [sys.executable, "-m", "septa", *COMMAND, "--workers=2", f"--out={tmp_path}"]
    )
    while process.poll() is None and not (
        (tmp_path / "results.jsonl").exists() and results(tmp_path).count(b"\n")
    ):
        time.sleep(0.01)
    process.kill()
    process.wait()
    done = {json.loads(line)["index"] for line in results(tmp_path).splitlines()}
    assert done
    with (tmp_path / "results.jsonl").open("a") as file:
        file.write('{"index": 5, "verd')

    ran, verify_one = [], _sweep.verify_one
    monkeypatch.setattr(
        _sweep, "verify_one", lambda index, case: ran.append(index) or verify_one(index, case)
    )
    with ThreadPoolExecutor(3) as executor:
        sweep(tmp_path, executor=executor, **SMALL)
    assert sorted([*ran, *done]) == list(range(6))
    assert results(tmp_path) == results(finished)


def test_dask_gives_the_same_results(finished, septa, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert septa(*COMMAND, "--scheduler", cluster.scheduler_address).exit_code == 0
    assert results(tmp_path / "out") == results(finished)


def test_a_grid_records_a_failure_and_goes_on(septa, write, tmp_path):
    write("layers.csv", "width,D\n1,1\n2,3\n")
    write("case.toml", '[medium]\nlayers = "layers.csv"\n')
    result = septa(
        "sweep",
        "case.toml",
        "--vary",
        "medium.permeability=0.1,-1,inf",
        "--vary",
        "medium.left=0,2",
        "--workers=1",
    )
    assert result.exit_code == 1
    assert "4 agree, 0 disagree, 0 unresolved, 2 failed" in result.output
    assert (
        "medium.permeability must be between 0 and inf, got -1"
        in (tmp_path / "out/results.csv").read_text()
    )
    assert septa("verify", tmp_path / "out/worst/case_2.toml").exit_code == 2
    assert (
        septa("sweep", "case.toml", "--vary", "medium.permeabilty=1", "--out", "other").exit_code
        == 2
    )


def test_a_dead_worker_costs_only_its_own_task():
    outcomes = {}
    tasks = iter([(abs, -1), (os._exit, 1), (abs, -3), (abs, "x"), (abs, -5)])
    _executors.run_locally(operator.call, tasks, 2, outcomes.__setitem__)
    found = {
        task[1]: outcome if isinstance(outcome, int) else type(outcome).__name__
        for task, outcome in outcomes.items()
    }
    assert found == {-1: 1, 1: "BrokenProcessPool", -3: 3, "x": "TypeError", -5: 5}


def test_another_sweeps_folder_is_left_alone(finished):
    before = results(finished)
    with pytest.raises(InputError, match="differs in seed"):
        sweep(finished, **SMALL | {"seed": 4})
    assert results(finished) == before


def test_results_of_format_1_still_open(tmp_path):
    shutil.copytree(Path(__file__).with_name("sweep_format_1"), tmp_path, dirs_exist_ok=True)
    before = results(tmp_path)
    assert sweep(tmp_path, count=2, max_layers=2).counts["agree"] == 2
    assert results(tmp_path) == before


def test_a_sweep_records_its_version_and_refuses_another(finished, tmp_path):
    assert json.loads((finished / "sweep.json").read_text())["septa"] == BUILD

    class Older(ThreadPoolExecutor):
        def submit(self, work, index, case):
            return super().submit(lambda: {"index": index, "verdict": "agree"})

    with Older(1) as executor, pytest.raises(InputError, match="another version of septa"):
        sweep(tmp_path, executor=executor, **SMALL)
    assert not (tmp_path / "results.jsonl").read_text()


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert _executors.cores() == 61


def test_a_cluster_without_septa_is_refused_and_a_lost_one_can_be_resumed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(threads_per_worker=1, **options) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "septa.compare._sweeps.build", None)
            patch.delattr("septa.compare._sweeps.build", raising=False)
            with pytest.raises(InputError, match=r"the worker .* install the same one"):
                sweep(tmp_path, executor=executor, **SMALL)

        def lose_the_scheduler(description, done, total):
            if done == 1:
                cluster.close()

        with pytest.raises(BrokenExecutor, match="run again to resume"):
            sweep(tmp_path, executor=executor, progress=lose_the_scheduler, **SMALL | {"count": 40})
