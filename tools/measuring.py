"""What the benchmarks share: the device, timers, fresh processes, and the figures that tools/figures.py collects."""

import gc
import json
import os
import platform
import resource
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any

DEVICE = os.environ.get("BENCHMARK_DEVICE", "cpu")
os.environ.setdefault("WARPSIM_CACHE", "off")  # a set-up time is that of a first run
FIRST_RELEASE = "f4e4d799d4619e2475d3d0e87b0b229785380ec6"
SECOND_RELEASE = "fe0c8487f4de3b009dac7a3da2c5a4dafda2ba6d"
_missed: list[str] = []


def one_thread(scene, **keys):
    """A world that is given what the peers are."""
    import warpsim

    return warpsim.World(scene, device=DEVICE, threads=1, **keys)


def released_package(folder: Path, commit: str = FIRST_RELEASE) -> dict[str, str]:
    """The environment in which a fresh process imports a release, which git provides."""
    command = ["git", "-C", Path(__file__).parent.parent, "archive", commit, "warpsim", "kernels", "scenes"]
    with tarfile.open(fileobj=BytesIO(subprocess.run(command, capture_output=True, check=True).stdout)) as archive:
        archive.extractall(folder, filter="data")
    for name in ("kernels", "scenes"):
        (folder / name).rename(folder / "warpsim" / name)
    return {"PYTHONPATH": str(folder)}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, device {DEVICE}, Warp {version('warp-lang')}"


def peak_megabytes() -> float:
    """Of the host. Linux's `ru_maxrss` would start at the parent process's peak."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def resident_megabytes() -> float:
    """Now; where the system does not say, the peak so far."""
    pages = Path("/proc/self/statm")
    return int(pages.read_text().split()[1]) * resource.getpagesize() / 2**20 if pages.exists() else peak_megabytes()


def device_bytes() -> int:
    """Of all Warp arrays that are alive."""
    import warp as wp

    return sum(
        {own.ptr: own.capacity for own in gc.get_objects() if isinstance(own, wp.array) and own.deleter}.values()
    )


def frame_seconds(world, frames: int | None = None, skinned: bool = True, repeats: int = 5) -> float:
    """The mean of the scene's frames, each at its quickest in some runs. `skinned` includes the visible vertices."""
    return compared_seconds([world], frames, skinned, repeats)[0]


def compared_seconds(
    worlds: Sequence, frames: int | None = None, skinned: bool = True, repeats: int = 5
) -> list[float]:
    """The same of several worlds."""
    return [sum(times) / len(times) for times in quickest_frames(worlds, frames, skinned, repeats)]


def quickest_frames(
    worlds: Sequence, frames: int | None = None, skinned: bool = True, repeats: int = 5
) -> list[list[float]]:
    """Each frame's seconds. The worlds' runs take turns, so that a busy moment cannot spoil all of one's."""
    frames, starts = frames or worlds[0].scene.frames, [world.snapshot() for world in worlds]
    best = [[float("inf")] * frames for _ in worlds]
    for _ in range(repeats):
        for world, start, times in zip(worlds, starts, best, strict=True):
            for name in world.bodies if skinned else ():
                world.device_positions(name)
            world.restore(start)
            for frame in range(frames):
                began = time.perf_counter()
                world.step()
                times[frame] = min(times[frame], time.perf_counter() - began)
    return best


def in_fresh_process(
    job: Callable, *arguments: object, environment: dict[str, str] | None = None, seconds: float | None = None
) -> Any:
    """`job` is a function of the running script, which ends by calling `run_benchmark`. It has at most `seconds`."""
    command = [sys.executable, sys.argv[0], "--child", json.dumps([job.__name__, *arguments])]
    settings = os.environ | (environment or {})
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=settings, timeout=seconds)
    return json.loads(done.stdout.splitlines()[-1])


def run_benchmark(main: Callable[[], None]) -> None:
    """The exit status is 1 if a target was missed."""
    if sys.argv[1:2] == ["--child"]:
        job, *arguments = json.loads(sys.argv[2])
        print(json.dumps(main.__globals__[job](*arguments)))
        return
    print(machine(), flush=True)
    main()
    sys.exit(bool(_missed))


def _record(**entry: object) -> None:
    if path := os.environ.get("BENCHMARK_RECORDS"):
        with Path(path).open("a", encoding="utf-8") as file:
            print(json.dumps(entry), file=file)


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def figure(name: str, value: str, target: str = "") -> None:
    print(f"{name}: {value}" + f"; target {target}" * bool(target), flush=True)
    _record(row=[name, value, target])


def verdict(name: str, value: float, unit: str = "", least: float | None = None, most: float | None = None) -> None:
    met = value >= least if least is not None else value <= most
    target = f"≥ {least:,g}{unit}" if least is not None else f"≤ {most:,g}{unit}"
    _missed.extend([name] * (not met))
    figure(name, rounded(value) + unit, target if met else f"{target}, **missed**")


def series(plot: str, axes: tuple[str, str], label: str, x: Sequence, y: Sequence, points: bool | str = False) -> None:
    """One line of a plot; with `points` some markers on logarithmic axes, and a line through them if it is "joined"."""
    _record(plot=plot, axes=axes, label=label, x=list(map(float, x)), y=list(map(float, y)), points=points)
