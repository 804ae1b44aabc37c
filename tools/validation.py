"""Write docs/validation.md, from the scenes that the tests build."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import measuring
import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
import engineering

import cases
from cases import G, elastica, hanging_strip
from warpsim import World, load_scene

PAGE = Path(__file__).resolve().parent.parent / "docs" / "validation.md"
METHODS = ("projective", "modal", "substructure", "particles")
INTRODUCTION = """# Validation

Every run here has the default solver. `python tools/validation.py` writes this page, and the tests sweep the same cases
over size, stiffness and frame rate. Measured on {machine}.

| case | expected | {methods} |
|---|---|---|---|---|---|
"""
ENDING = """
The silicone beam is of Dragon Skin 10, 100 × 30 × 30 mm. Its motion was captured, and its material fitted (E = 264 kPa,
Poisson's ratio 0.499), by the authors of srl-ethz/diffPD_sim2real.

## Engineering

The scenes are those of `tests/engineering.py`. Grips stiffen a pulled bar, so its force should be a little high.

| case | expected | found |
|---|---|---|
{engineering}

`settle` is set beside 300 frames in which the load rises for a second, on one thread.
Its first call prepares the bodies again.

| scene | difference, of the displacement | first call, of the run's time | later calls |
|---|---|---|---|
{settling}

The slowest frame of the `finger` takes {finger} times as long as its mean one.

## Cloth

A clamped strip hangs as the heavy elastica, with G its weight over its bending stiffness.
This is the tip's drop over its reach.

| G | expected | regular triangles | irregular |
|---|---|---|---|
{strips}

## In the tests

| what | against | in `tests/` |
|---|---|---|
| flesh | Newton's method in float64, a pulled bar, free fall, invariance | `methods/projective/` |
| bones | SciPy's constrained minimiser, a pendulum's period | `methods/projective/test_bones.py` |
| secondary motion | the nonlinear run, the full basis, a sagging column | `methods/lattice/` |
| particles | quadrature, the paper's step in NumPy | `methods/particles/` |
| modal bodies | the mesh's momenta, Euler's equations | `methods/modal/` |
| substructures | finite differences, unreduced St Venant-Kirchhoff | `methods/substructure/` |
| cloth | a hanging sheet, and ipctk's test for crossings | `methods/cloth/` |
| dents | a bar past its yield, the work of a blow | `methods/projective/test_plasticity.py` |
| a shape that does not sag | stillness, and the plain beam's frequency | `methods/test_sag_free.py` |
| air and seams | a sphere's swelling, a seam at 90% and 110% of its strength | `methods/cloth/` |
| hair | a cantilever, a quarter circle that twists | `methods/hair/` |
| contact | Coulomb's angle, momentum, stacks, thin plates | `contact/` |
| sensors and actuators | Hooke's law, a clamp's moment, Lamé's hollow sphere, a cable's arc | `world/` |
"""


def cell(found: float, expected: float) -> str:
    return f"{found:.3g} ({found / expected - 1:+.1%})"


def row(case: str, expected: float, find: Callable[[str], float], methods: tuple[str, ...] = METHODS) -> str:
    cells = [cell(find(method), expected) if method in methods else "" for method in METHODS]
    print(line := f"| {case} | {expected:.3g} | {' | '.join(cells)} |", flush=True)
    return line + "\n"


def solids() -> str:
    beams, touching = {own: cases.silicone_beam(own, 1.0, 100) for own in METHODS}, ("projective", "modal", "particles")
    pushed, rolled = 1.5**2 / (2 * 0.3 * G), 5 / 14 * G * np.sin(np.radians(15))
    slid = G * (np.sin(np.radians(38)) - 0.3 * np.cos(np.radians(38))) / 2
    pressed = cases.pressed_rubber(0.2, 1e5, 0.4, 0.49, 30)[1]
    rows = [
        row("a real silicone beam rings, Hz", 7.72, lambda own: beams[own][0]),
        row("and sags, mm", 6.5, lambda own: 1e3 * beams[own][1]),
        row("a clamped ruler's sag by beam theory, mm", 3.0, lambda own: 3 * cases.strip_sag(own, 0.3, 50, 60)),
        row("a free block's spin after 2 s, Hz", 5.0, lambda own: cases.turns_a_second(own, 0.2, 1e7, 5.0, 60)[1]),
        row("rubber's share of its volume, pressed by 40%", 0.6 ** (1 - 2 * 0.49), lambda _: pressed, METHODS[:1]),
        row("a pushed block slides v² / 2μg, m", pushed, lambda own: cases.pushed_slide(own, 1e7, 0.2, 0.3), touching),
        row("and down 38° in 1 s, m", slid, lambda own: cases.slope_slide(own, 1e7, 0.2, 0.3), touching),
        row("a ball's roll down 15° in 1 s, m", rolled, lambda own: cases.roll(own, 1e7, 0.1, 15), touching),
        row("its bounce from 0.5 m, e²h, m", 0.32, lambda own: cases.bounce_height(own, 1e8, 0.05, 0.5, 0.8), touching),
    ]
    return "".join(rows)


def engineering_rows() -> Iterator[str]:
    def listed(case: str, found: float, expected: float, unit: float = 1.0) -> str:
        print(line := f"| {case} | {unit * expected:.3g} | {cell(unit * found, unit * expected)} |", flush=True)
        return line

    for model in engineering.RUBBERS:
        for test in engineering.RUBBER_TESTS:
            yield listed(
                f"`{model}`, {test}, at a stretch of 4, MPa", *engineering.rubber_stress(model, test, 4.0)[:2], 1e-6
            )
    for model, stretch in (("neo-hookean", 2), ("yeoh", 4)):
        yield listed(
            f"a `{model}` bar at 0.499, pulled to {stretch} times its length, N",
            *engineering.pulled_bar(model, stretch),
        )
    stretches = [1.2, 1.4, 1.6, 1.8, 1.95]
    for stretch, *pressures in zip(
        stretches, *engineering.balloon("yeoh", stretches, coefficients=(1e5,)), strict=True
    ):
        yield listed(f"a thick balloon at 0.49, filled to {stretch} times its radius, kPa", *pressures, 1e-3)
    yield listed("a 2 GPa rod's sag, mm", *engineering.rod_sag(0.3, 0.006, 2e9), 1e3)
    for young in (2e7, 2e9, 2e10):
        yield listed(
            f"the sag of two tied pieces of {young / 1e9:g} GPa, µm", *engineering.weld_sag(0.2, 0.02, young), 1e6
        )
    yield listed(
        "a ruler's sag under a weight that lies on it, mm", *engineering.loaded_ruler_sag(2e9, 0.003, 0.02), 1e3
    )
    yield listed("the stress on top of a cantilever, kPa", *engineering.fibre_stress(0.2, 0.02, 1e7), 1e-3)
    yield listed("a pressed tube's swell, µm", *engineering.hose_swell(0.008, 0.002, 5e5), 1e6)
    yield listed("the curvature from a muscle in 7% of a beam's depth, 1/m", *engineering.bimorph_curvature(0.07))
    yield listed(
        "a hollow cube's greatest width under suction, of its first", *engineering.emptied_width(0.2, 1e5, 0.3)
    )
    yield listed("cloth's acceleration on cloth at 30°, m/s²", *engineering.cloth_on_cloth(30, 0.4))


def settling_row(name: str) -> str:
    error, seconds = engineering.settled_beside_a_run(*engineering.loaded_scene(name))
    return f"| `{name}` | {error:.2%} | {seconds[0] / seconds[2]:.2f} | {seconds[1] / seconds[2]:.2f} |"


def worst_frame(name: str) -> float:
    """Its time over the mean frame's, each the quicker of two runs on one thread."""
    (seconds,) = measuring.quickest_frames([World(load_scene(name), threads=1)], skinned=False, repeats=2)
    return float(max(seconds) / np.mean(seconds))


def strip_row(load: float) -> str:
    expected = elastica(load)
    return f"| {load} | {expected:.3g} | {' | '.join(cell(hanging_strip(load, own), expected) for own in (0, 0.35))} |"


def main() -> None:
    head = INTRODUCTION.format(machine=measuring.machine(), methods=" | ".join(f"`{own}`" for own in METHODS))
    tables = {
        "engineering": engineering_rows(),
        "settling": map(settling_row, ("cantilever", "trunk", "finger")),
        "finger": [f"{worst_frame('finger'):.1f}"],
        "strips": map(strip_row, (1, 10, 100, 1000)),
    }
    text = head + solids() + ENDING.format(**{name: "\n".join(rows) for name, rows in tables.items()})
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
