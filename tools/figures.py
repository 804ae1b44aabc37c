"""Run the benchmarks, and write docs/benchmarks.md and docs/validation.md. It needs the `peers` extra."""

import argparse
import ast
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import measuring
from matplotlib.figure import Figure

TOOLS = Path(__file__).resolve().parent
PAGE = TOOLS.parent / "docs" / "benchmarks.md"
TITLES = {
    "cantilever": "Time to accuracy",
    "scaling": "Size and start-up",
    "threads": "CPU threads",
    "census": "The shape for a GPU",
    "small_steps": "Small steps",
    "pile": "Contact",
    "bones": "Bones",
    "lattice_variants": "Secondary motion",
    "particles": "Particles",
    "modal": "Modal bodies",
    "substructure": "Substructuring",
    "papers": "Beside the published methods",
    "cloth": "Cloth",
    "garments": "Garments",
    "effects": "Effects",
    "worlds": "Controls and many worlds",
    "materials": "Changing materials",
    "gradients": "Gradients",
    "skins": "Skins",
    "blender_solvers": "In Blender",
    "long_runs": "Long runs",
}
INTRODUCTION = """# Benchmarks

`python tools/figures.py` measures all of this in about an hour, and writes this page; `--device cuda` does so on a
GPU. It needs the `peers` extra. warpsim and its peers each have one thread, unless a row says otherwise. Memory is the
host's. A frame's time is its quickest in up to five runs; even so, times vary by a third, and on a shared host can
double, so trust the ratios. Those differ by about a fifth between processors with and without AVX-512.
[Validation](validation.md) has the accuracy against closed forms.

Measured on {machine}.
"""


def records_of(tool: str) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records")
        settings = {"BENCHMARK_RECORDS": str(path), "BENCHMARK_DEVICE": measuring.DEVICE}
        done = subprocess.run(
            [sys.executable, TOOLS / f"{tool}.py"], env=os.environ | settings, stderr=subprocess.PIPE, text=True
        )
        if done.returncode not in (0, 1) or "Traceback" in done.stderr:
            sys.exit(f"{done.stderr}{tool} failed")
        return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def draw(tool: str, drawn: list[dict]) -> str:
    titles = list(dict.fromkeys(entry["plot"] for entry in drawn))
    picture = Figure((4.6 * len(titles), 3.3), layout="constrained")
    for title, axes in zip(titles, picture.subplots(1, len(titles), squeeze=False)[0], strict=True):
        for entry in (entry for entry in drawn if entry["plot"] == title):
            (axes.loglog if entry["points"] else axes.plot)(
                entry["x"], entry["y"], {False: "-", True: "o", "joined": ".-"}[entry["points"]], label=entry["label"]
            )
            axes.set(title=title, xlabel=entry["axes"][0], ylabel=entry["axes"][1])
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    picture.savefig(PAGE.parent / "images" / f"plot_{tool}.png", dpi=80)
    return f"![{', '.join(titles)}](images/plot_{tool}.png)"


def section(tool: str) -> str:
    """A tool's docstring is the method of its figures."""
    records, method = records_of(tool), ast.get_docstring(ast.parse((TOOLS / f"{tool}.py").read_text(encoding="utf-8")))
    lines = [f"## {TITLES[tool]}", "", f"`tools/{tool}.py`: {method}", "", "| | measured | target |", "|---|---|---|"]
    lines += [f"| {' | '.join(entry['row'])} |" for entry in records if "row" in entry]
    if drawn := [entry for entry in records if "plot" in entry]:
        lines += ["", draw(tool, drawn)]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TITLES, help="the others' figures stay, if from this machine")
    parser.add_argument("--device", default=measuring.DEVICE)
    arguments = parser.parse_args()
    measuring.DEVICE = arguments.device
    introduction = INTRODUCTION.format(machine=measuring.machine())
    for tool in arguments.only or TITLES:
        measured = section(tool)
        head, *old = re.split(r"\n(?=## )", PAGE.read_text(encoding="utf-8"))
        kept = old if head.endswith(introduction.rpartition("\n\n")[2]) else []
        sections = {text.partition("\n")[0][3:]: text for text in [*kept, measured]}
        ordered = [sections[title] for title in TITLES.values() if title in sections]
        PAGE.write_text("\n".join([introduction, *ordered]), encoding="utf-8")
    if not arguments.only:
        settings = {"WARPSIM_DEVICE": measuring.DEVICE, "BENCHMARK_DEVICE": measuring.DEVICE}
        subprocess.run([sys.executable, TOOLS / "validation.py"], env=os.environ | settings, check=True)


if __name__ == "__main__":
    main()
