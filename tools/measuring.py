"""What the benchmarks share: the machine's description, and measurements made in a fresh process."""

import json
import os
import platform
import resource
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path


def machine(device: str = "cpu") -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, device {device}, Warp {version('warp-lang')}"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def resident_megabytes() -> float:
    """Now; where the system does not say, the peak so far."""
    pages = Path("/proc/self/statm")
    return int(pages.read_text().split()[1]) * resource.getpagesize() / 2**20 if pages.exists() else peak_megabytes()


def in_fresh_process(script: str, *arguments: object, environment: dict[str, str] | None = None) -> dict:
    """Run `script --child ARGUMENTS` and return the JSON on its last line."""
    command = [sys.executable, script, "--child", *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=os.environ | (environment or {}))
    return json.loads(done.stdout.splitlines()[-1])


def verdict(name: str, value: float, bound: float, at_least: bool, unit: str = "") -> bool:
    met = value >= bound if at_least else value <= bound
    target = f"{'at least' if at_least else 'at most'} {bound:g}{unit}"
    print(f"{name}: {value:.3g}{unit}, target {target}: {'met' if met else 'MISSED'}", flush=True)
    return met
