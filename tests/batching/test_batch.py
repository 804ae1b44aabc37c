"""Batches, on a local cluster and on a scheduler with workers of their own."""

import csv
import json
import logging
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from PIL import Image

import warpsim
from cards import fit_cards
from helpers import obj_text, usd_points
from rigs import animate, gltf_arm
from warpsim.batching import cluster, work
from warpsim.batching.jobs import parse_sweep, plan_jobs
from warpsim.scene.placement import resolve

distributed = pytest.importorskip("distributed", reason="the [batch] extra is not installed")


def table(folder):
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["output"]: row for row in csv.DictReader(file)}


def rig_with(*clips):
    file = gltf_arm()
    for index, name in enumerate(clips):
        animate(file, name, 2, "translation", [0, 0.1], [[0.5, 0, 0], [0.6 + index, 0, 0]])
    return file.binary()


def test_jobs_get_distinct_safe_names(folder):
    (folder / "in").mkdir()
    (folder / "in" / "arm.glb").write_bytes(rig_with("Run", "run", "../up|side"))
    for name in ("a.obj", "A.PLY", "t.node", "t.ele", "notes.txt"):
        (folder / "in" / name).write_text("x")
    jobs = plan_jobs(["in", "Cantilever"], {}, [], folder / "out", ".usdc")
    names = ["A_PLY", "a_obj", "arm_Run", "arm_run_2", "arm_.._up_side", "t", "cantilever"]
    assert [job.output for job in jobs] == [folder / "out" / f"{name}.usdc" for name in names]
    swept = plan_jobs(["in/arm.glb"], {"body.*.clip": "Run"}, ["fps=24,30", "body.0.material.young=1e6"], folder, "")
    assert [job.output.name for job in swept] == ["arm_fps=24_young=1e6", "arm_fps=30_young=1e6"]
    assert parse_sweep("gravity=[0,-1,0],[0,-2,0]") == ("gravity", [[0, -1, 0], [0, -2, 0]])
    assert parse_sweep("body.0.method=modal, particles") == ("body.0.method", ["modal", "particles"])


def test_small_jobs_take_the_cores_and_large_ones_a_worker_with_a_gpu(monkeypatch):
    def devices(scene, **options):
        resolved = resolve(warpsim.load_scene(scene))
        return [work.worker_device(resolved, work.Options(**options), rank) for rank in range(3)]

    fit_cards(monkeypatch, 89, 61, 75)
    assert devices("cantilever") == devices("pile", threads=2) == devices("pile", device="cpu") == ["cpu"] * 3
    assert devices("pile") == ["cuda:0", "cuda:2", None]
    assert devices("cantilever", device="cuda") == ["cuda:0", "cuda:2", "cuda:0"]
    assert devices("cantilever", device="cuda:2") == ["cuda:2"] * 3


def test_a_large_job_is_handed_to_the_worker_that_has_the_gpu(monkeypatch, folder):
    """The workers are threads here, so that they see the card; and a run only notes where it was sent."""

    def run(resolved, output, device, **_):
        output.write_text("")
        return {"device": f"{device} of worker {distributed.get_worker().name}", "seconds": {}}

    fit_cards(monkeypatch, 89)
    monkeypatch.setattr(work, "run", run)
    monkeypatch.setattr(cluster, "available_cores", lambda: 3)
    monkeypatch.setattr(distributed, "LocalCluster", partial(distributed.LocalCluster, processes=False, protocol="tcp"))
    monkeypatch.setattr(logging.getLogger("warpsim"), "setLevel", lambda level: None)
    jobs = plan_jobs(["pile", "cantilever"], {}, ["frames=1,2,3,4,5"], folder, ".usdc")
    sent = [(job.source, own.figures["device"]) for job, own in cluster.outcomes(jobs, work.Options(), None, None)]
    assert [where for source, where in sent if source == "pile"] == ["cuda:0 of worker 0"] * 5
    assert [where[:3] for source, where in sent if source == "cantilever"] == ["cpu"] * 5


@pytest.mark.slow
def test_a_folder_goes_on_past_a_failure_and_a_rerun_skips_what_is_finished(folder):
    def batch():
        command = [sys.executable, "-m", "warpsim", "batch", "in", "-o", "out", "--frames", "3", "--workers", "1"]
        done = subprocess.run([*command, "--set", "body.0.resolution=3"], capture_output=True, text=True)
        return done.returncode, done.stderr.splitlines(), table(folder / "out")

    (folder / "in").mkdir()
    (folder / "in" / "arm.glb").write_bytes(rig_with("=Run", "Walk"))
    (folder / "in" / "broken.obj").write_text(obj_text()[:30])
    (folder / "in" / "cube.obj").write_text(obj_text())
    status, lines, rows = batch()
    assert status == 1 and len(lines) in (5, 6), lines  # one more if nothing can be drawn
    assert [row["status"] for row in rows.values()] == ["done", "done", "failed", "done"]
    assert "broken.obj" in rows["broken.usdc"]["message"] and rows["arm_=Run.usdc"]["body.*.clip"] == "'=Run"
    if len(lines) == 5:
        sheet = np.array(Image.open("out/summary.png").convert("L"))
        assert sheet.shape == (480, 640) and sheet[300:, 320:].std() > 5 > sheet[300:, :320].std()

    (folder / "in" / "broken.obj").write_text(obj_text())
    (folder / "in" / "cube.obj").write_text(obj_text().replace("0.5", "0.4"))
    (folder / "out" / "arm_Walk.usdc").unlink()
    status, _, rows = batch()
    assert status == 0 and [row["status"] for row in rows.values()] == ["skipped", "done", "done", "done"]


@pytest.mark.slow
def test_a_sweep_on_a_scheduler_outlives_a_killed_worker(folder):
    def start(*arguments):
        command = [sys.executable, "-m", *arguments]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    loopback += ["--scheduler-file", "scheduler.json"]
    with ExitStack() as stack:
        start("distributed.cli.dask_scheduler", "--port", "0", *loopback)
        own = ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".", *loopback]
        workers = {name: start(*own, "--name", name) for name in ("a", "b")}
        client = stack.enter_context(distributed.Client(scheduler_file="scheduler.json", timeout=60))
        client.wait_for_workers(2, timeout=60)
        sweep = ["--sweep", "body.beam.material.young=2e6,3e6,4e6,5e6", "--frames", "90", "--device", "cpu"]
        address = json.loads((folder / "scheduler.json").read_text())["address"]
        batch = start("warpsim", "batch", "cantilever", *sweep, "--checkpoint-every", "10", "--scheduler", address)
        while not list(folder.glob("batch/*.checkpoint/state.npz")):
            assert batch.poll() is None
            time.sleep(0.02)
        busy = next(address for address, tasks in client.processing().items() if tasks)
        workers[client.scheduler_info()["workers"][busy]["name"]].kill()
        assert batch.wait(300) == 0 and len(client.nthreads()) == 1
    assert [row["status"] for row in table(folder / "batch").values()] == ["done"] * 4
    for young in (2, 3, 4, 5):
        scene = warpsim.load_scene("cantilever", {"body.beam.material.young": young * 1e6, "frames": 90})
        warpsim.run(scene, "single.usdc", device="cpu")
        found, single = (usd_points(name) for name in (f"batch/cantilever_young={young}e6.usdc", "single.usdc"))
        assert np.array_equal(found["/World/beam"], single["/World/beam"])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["nothing"], "no such file, folder or bundled scene"),
        (["."], "holds no scene or mesh"),
        (["cantilever", "--sweep", "fps"], "KEY=A,B,C"),
        (["cantilever", "--sweep", "fps=1,2", "--fps", "3"], "given twice"),
        (["cantilever", "--format", "usdx"], "did you mean"),
        (["cantilever", "--scheduler", "tcp://127.0.0.1:1", "--workers", "2"], "leave it out"),
    ],
)
def test_bad_options(cli, folder, arguments, expected):
    status, _, messages = cli("batch", *arguments)
    assert (status, messages.count("\n")) == (2, 1) and expected in messages
    assert not list(folder.iterdir())
