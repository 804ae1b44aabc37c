"""Streamed exports, checkpoints, interruptions and full disks."""

import json
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from pxr import Usd, UsdGeom

import warpsim
from helpers import beam, brick, five_methods, stop_at, usd_points
from warpsim import Bone, Export, InputError, Joint, Plane, Scene, Solver, Wind
from warpsim.output import usd, usd_spool

STORED = Path(__file__).parent / "stored"
RUN = [sys.executable, "-m", "warpsim", "run", "--device", "cpu"]
DROP = (
    '[[body]]\nmesh = "builtin:cube"\nposition = [0, 0.3, 0]\nrotation = [10, 0, 20]\n[[collider]]\nshape = "plane"\n'
)


def everything(frames=14):
    """Each method, bones, contact and wind."""
    bone = Bone(name="tip", box=[[2.7, -1, -1], [4, 1, 1]])
    hinged = beam(position=(2.5, 0, 0), pin=[], bone=[bone], joint=[Joint(bones=["world", "tip"], point=(3, 0, 0))])
    floor = Plane(point=(0, -0.2, 0))
    return Scene(body=[*five_methods(), hinged], collider=[floor], wind=Wind(), frames=frames, fps=30)


def heap(frames):
    """Each method that takes small steps."""
    methods = ("projective", "particles", "modal")
    bricks = [
        brick(name=method, method=method, young=3e4, position=(0.03 * level, 0.12 + 0.22 * level, 0))
        for level, method in enumerate(methods)
    ]
    return Scene(body=bricks, collider=[Plane()], frames=frames, fps=30)


def assert_same(path, other):
    found, expected = usd_points(path), usd_points(other)
    assert found.keys() == expected.keys()
    assert all(np.array_equal(found[name], expected[name]) for name in found)


@pytest.mark.parametrize("suffix", usd.SUFFIXES)
@pytest.mark.parametrize("as_clips", [False, True], ids=["merged", "clips"])
def test_a_streamed_export_equals_one_from_memory(folder, monkeypatch, suffix, as_clips):
    scene = Scene(body=[beam()], frames=12, export=Export(start_frame=1001, velocities=True))
    warpsim.run(scene, "whole.usdc", device="cpu")
    monkeypatch.setattr(usd_spool, "CLIP_BYTES", 20_000)
    monkeypatch.setitem(usd.LARGEST_FILE, suffix, 0 if as_clips else 2**30)
    warpsim.run(scene, f"là bas/a b{suffix}", device="cpu")
    moved = (folder / "là bas").rename("moved")
    assert_same(moved / f"a b{suffix}", "whole.usdc")
    stages = [Usd.Stage.Open(str(path)) for path in (moved / f"a b{suffix}", "whole.usdc")]
    assert bool(Usd.ClipsAPI(stages[0].GetDefaultPrim()).GetClips()) == as_clips
    for name in ("points", "velocities", "extent", "primvars:normals"):
        streamed, whole = (stage.GetAttributeAtPath(f"/World/beam.{name}") for stage in stages)
        assert streamed.GetTimeSamples() == whole.GetTimeSamples()
        assert all(streamed.Get(between) == whole.Get(between) for between in np.arange(1001.5, 1013))
    assert len(list(moved.iterdir())) == 1 + (as_clips and suffix != ".usdz")


def test_a_new_export_takes_the_old_ones_clips_away(folder, monkeypatch):
    monkeypatch.setattr(usd_spool, "CLIP_BYTES", 20_000)
    monkeypatch.setitem(usd.LARGEST_FILE, ".usdc", 40_000)
    counts = []
    for frames in (30, 30, 15, 1):
        warpsim.run(Scene(body=[beam()], frames=frames), "a.usdc", device="cpu")
        counts.append(len(list(folder.glob("a.usdc.clips/*"))))
        assert len(usd_points("a.usdc")["/World/beam"]) == frames + 1
    assert counts[0] == counts[1] > counts[2] > counts[3] == 0


def test_every_method_resumes_bit_for_bit(folder):
    whole = warpsim.run(everything(), "whole.usdc", report="whole.json", device="cpu")
    options = {"checkpoint_every": 5, "report": "a.json", "device": "cpu"}
    with pytest.raises(ZeroDivisionError):
        warpsim.run(everything(40), "a.usdc", on_frame=stop_at(12, ZeroDivisionError), **options)
    seen = []
    resumed = warpsim.run(everything(), "a.usdc", resume=True, on_frame=lambda w: seen.append(w.frame), **options)
    assert seen == [11, 12, 13, 14]
    assert resumed["frames"] == whole["frames"]
    assert (folder / "a.usdc").read_bytes() == (folder / "whole.usdc").read_bytes()
    assert not (folder / "a.usdc.checkpoint").exists()


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_goes_on_as_it_did_and_can_be_resumed_again(folder, version):
    """Each was made by `everything` at frame 5, with the next two frames. A change of format needs a migration."""
    shutil.copytree(STORED / f"version_{version}.checkpoint", "a.usdc.checkpoint")
    with pytest.raises(ZeroDivisionError):
        warpsim.run(everything(7), "a.usdc", resume=True, checkpoint_every=1, on_frame=stop_at(6, ZeroDivisionError))
    seen = []
    warpsim.run(
        everything(7), "a.usdc", resume=True, on_frame=lambda w: seen.append((w.frame, w.scene.solver.integrator))
    )
    assert seen == [(7, "bdf2" if version == 1 else None)]
    for name, expected in np.load(STORED / f"version_{version}_next.npz").items():
        found = usd_points("a.usdc")[f"/World/{name}"][6:]
        assert found.mean(axis=1) == pytest.approx(expected.mean(axis=1), abs=0.01)
        if version > 1 or name not in ("b0", "b1"):  # version 1 left these two 31 mm in one another
            assert found == pytest.approx(expected, abs=0.01)


def test_a_checkpoint_goes_on_where_the_modes_are_found_otherwise(folder):
    def interrupt(world):
        if world.frame == 5:
            raise KeyboardInterrupt

    warpsim.run(heap(7), "whole.usdc")
    with pytest.raises(KeyboardInterrupt):
        warpsim.run(heap(7), "a.usdc", checkpoint_every=5, on_frame=interrupt)
    with np.load("a.usdc.checkpoint/state.npz") as stored:
        arrays = dict(stored)
    method = next(key for key in arrays if key.endswith("basis_sketch")).split(".")[0]
    arrays[f"{method}.basis_sketch"] *= -1  # as if every mode had had the other sign
    for key in ("modes", "past_modes"):
        arrays[f"{method}.{key}"][1:] *= -1
    np.savez("a.usdc.checkpoint/state.npz", **arrays)
    warpsim.run(heap(7), "a.usdc", resume=True)
    assert usd_points("a.usdc")["/World/modal"] == pytest.approx(usd_points("whole.usdc")["/World/modal"], abs=5e-4)


def test_a_stored_checkpoint_of_small_steps_goes_on_as_it_did(folder):
    """It was made by `heap` at frame 5, with the next two frames."""
    shutil.copytree(STORED / "version_3.checkpoint", "a.usdc.checkpoint")
    seen = []
    warpsim.run(heap(7), "a.usdc", resume=True, on_frame=lambda world: seen.append(world.frame))
    assert seen == [6, 7]
    for name, expected in np.load(STORED / "version_3_next.npz").items():
        assert usd_points("a.usdc")[f"/World/{name}"][6:] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("stated", "same"), [({"integrator": "bdf2", "iterations": 10}, True), ({"iterations": 100}, False)]
)
def test_version_1_knew_a_scene_by_its_own_defaults(folder, stated, same):
    shutil.copytree(STORED / "version_1.checkpoint", "a.usdc.checkpoint")
    with nullcontext() if same else pytest.raises(InputError, match="another scene"):
        warpsim.run(everything(5).model_copy(update={"solver": Solver(**stated)}), "a.usdc", resume=True)


def started(folder, *arguments):
    """A run that has kept its first checkpoint."""
    (folder / "a.toml").write_text(DROP)
    process = subprocess.Popen([*RUN, "a.toml", "--checkpoint-every", "3", *arguments], stderr=subprocess.PIPE)
    while not (folder / "a.usdc.checkpoint" / "state.npz").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


@pytest.mark.slow
def test_a_run_killed_at_a_random_moment_resumes_bit_for_bit(cli, folder):
    moments = random.Random(1)
    for attempt in range(2):
        with started(folder, "--frames", "100000", *["--resume"] * attempt) as process:
            before = (folder / "a.usdc.checkpoint" / "state.npz").stat().st_mtime_ns
            while (folder / "a.usdc.checkpoint" / "state.npz").stat().st_mtime_ns == before:
                assert process.poll() is None
                time.sleep(0.01)
            time.sleep(moments.uniform(0.0, 0.1))
            process.kill()
    with np.load("a.usdc.checkpoint/state.npz") as state:
        frames = json.loads(state["header"].tobytes())["frame"] + 20
    assert cli("run", "a.toml", "--frames", frames, "--device", "cpu", "--resume")[0] == 0
    assert cli("run", "a.toml", "--frames", frames, "--device", "cpu", "-o", "whole.usdc")[0] == 0
    assert_same("a.usdc", "whole.usdc")
    assert sorted(path.name for path in folder.iterdir()) == ["a.toml", "a.usdc", "whole.usdc"]


KILLED_WHILE_WRITING = """
import resource, signal, warpsim

def forbid_long_files(world):
    if world.frame == 4:
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

warpsim.run(warpsim.load_scene("a.toml"), "a.usdc", device="cpu", checkpoint_every=3, on_frame=forbid_long_files)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
def test_a_run_killed_in_the_middle_of_a_clip_leaves_nothing_behind_once_resumed(cli, folder):
    (folder / "a.toml").write_text(DROP)
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING], check=False).returncode == -signal.SIGXFSZ
    assert cli("run", "a.toml", "--frames", 8, "--device", "cpu", "--resume")[0] == 0
    assert sorted(path.name for path in folder.iterdir()) == ["a.toml", "a.usdc"]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
def test_termination_leaves_the_frames_so_far(folder):
    with started(folder, "--frames", "100000") as process:
        process.send_signal(signal.SIGTERM)
        assert (process.communicate()[1], process.returncode) == (
            b"interrupted; the frames so far are in a.usdc\n",
            130,
        )
    stage = Usd.Stage.Open("a.usdc")
    times = UsdGeom.Mesh.Get(stage, "/World/cube").GetPointsAttr().GetTimeSamples()
    assert times == list(range(int(stage.GetEndTimeCode()) + 1)) and len(times) > 3


def test_ctrl_c_keeps_an_earlier_output(folder):
    (folder / "a.usdc").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        warpsim.run(Scene(body=[beam()]), "a.usdc", on_frame=stop_at(4))
    assert len(usd_points("a.partial.usdc")["/World/beam"]) == 5
    assert (folder / "a.usdc").read_text() == "old"


def test_a_wrong_checkpoint_is_refused_and_kept(folder):
    def attempt(body, **options):
        return warpsim.run(
            Scene(body=[body], frames=options.pop("frames", 9)), "a.usdc", **({"resume": True} | options)
        )

    with pytest.raises(ZeroDivisionError):
        attempt(beam(), checkpoint_every=2, on_frame=stop_at(5, ZeroDivisionError))
    for body, options, expected in [
        (beam(young=1e6), {}, "another scene"),
        (beam((10, 2, 3)), {}, "another scene"),
        (beam(), {"resume": False, "checkpoint_every": 2}, "go on with --resume"),
        (beam(), {"frames": 3}, "is at frame 4"),
        (beam(), {"report": "a.json"}, "without a report"),
    ]:
        with pytest.raises(InputError, match=rf"a\.usdc\.checkpoint: .*{expected}"):
            attempt(body, **options)
    for path in (folder / "a.usdc.checkpoint").iterdir():
        whole = path.read_bytes()
        path.write_bytes(whole[:-40])
        with pytest.raises(InputError, match="is damaged"):
            attempt(beam())
        path.write_bytes(whole)
    assert attempt(beam())["bodies"]


@pytest.mark.parametrize("options", [["-o", f"a{suffix}"] for suffix in usd.SUFFIXES] + [["--checkpoint-every", "20"]])
def test_a_full_disk_spoils_no_earlier_output(cli, folder, options):
    resource = pytest.importorskip("resource")
    assert cli("run", "cantilever", "--frames", 1, "-o", "a.usdc", *options)[0] == 0
    before, limits = {path: path.read_bytes() for path in folder.iterdir()}, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        status, _, messages = cli("run", "cantilever", "--frames", 30, "-o", "a.usdc", *options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, messages.count("\n")) == (2, 1)
    assert "cannot be written" in messages and "free space" in messages
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_an_unwritable_folder_is_refused_before_any_work(cli, folder):
    (folder / "file").write_text("old")
    status, _, messages = cli("run", "cantilever", "-o", "file/a.usdc")
    assert status == 2 and "cannot write into" in messages


@pytest.mark.parametrize("options", [["-o", "a.glb"], ["-o", "a.usdc", "--set", "export.skinned=true"]])
def test_a_skin_on_a_full_disk_ends_with_one_line(folder, options):
    """Its frames are small enough to wait in a buffer, which is written again when the process ends."""
    pytest.importorskip("resource")
    (folder / "a.toml").write_text('frames = 600\n[[body]]\nmesh = "builtin:cube"\nmodes = 0\n')
    command = ["run", "a.toml", "--device", "cpu", *options]
    program = (
        f"import resource; from warpsim.cli import execute; execute({[*command, '--frames', '1']});"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); raise SystemExit(execute({command}))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 2 and "cannot be written" in done.stderr.splitlines()[-1]
