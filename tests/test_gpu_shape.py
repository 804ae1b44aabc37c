"""What a GPU would be given, checked without one. Each check is also shown a planted fault."""

import runpy
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import warp as wp

import warpsim
from emulation import emulate_gpu
from helpers import five_methods
from sheets import cloth
from warpsim import Plane, Scene, Solver, Wind, World
from warpsim.kernels.contact.proxies import Chosen, choose_touched
from warpsim.kernels.core.launches import launch
from warpsim.methods.projective.method import ProjectiveMethod
from warpsim.runtime.device import upload
from warpsim.world.stepper.base import Stepper

TOOLS = Path(__file__).parent.parent / "tools"
BUDGETS = {  # frames, nodes
    "cantilever": (10, 220),
    "jelly": (20, 700),
    "ragdoll": (20, 870),
    "piglet": (30, 1050),
    "pile": (40, 1500),
    "crowd": (20, 2000),
}
AGREEING = {"cantilever": 30, "twist": 20, "pup": 30, "elbow": 20, "flower": 30, "ringing": 30, "flag": 6}  # frames

emulated = pytest.mark.parametrize("device", [pytest.param("emulated", marks=pytest.mark.slow)], indirect=True)


def tool(name, monkeypatch):
    monkeypatch.syspath_prepend(TOOLS)
    return runpy.run_path(str(TOOLS / f"{name}.py"))


def plant(monkeypatch, fault):
    predict = ProjectiveMethod.predict
    monkeypatch.setattr(ProjectiveMethod, "predict", lambda self: (predict(self), fault(self)))


@emulated
def test_the_emulation_takes_threads_backward(device):
    chosen = Chosen()
    chosen.count, chosen.rows = wp.zeros(1, int), wp.zeros(3, int)
    launch(choose_touched, 3, [upload([1, 1, 1], int), chosen])
    assert chosen.rows.numpy().tolist() == [2, 1, 0]


@emulated
@pytest.mark.parametrize("name", BUDGETS)
def test_a_frame_keeps_its_budget_of_graph_nodes(device, monkeypatch, name):
    frames, budget = BUDGETS[name]
    census = tool("census", monkeypatch)["census"]
    assert 0.6 * budget < census(warpsim.load_scene(name), frames)[0] <= budget
    flag, advance = wp.zeros(1, int), Stepper.advance
    monkeypatch.setattr(Stepper, "advance", lambda *given: (advance(*given), [flag.zero_() for _ in range(budget)]))
    assert census(warpsim.load_scene(name), 1)[0] > budget


@pytest.fixture
def strict_capture(monkeypatch):
    capture = wp.ScopedCapture

    def refuse(*_, **__):
        raise AssertionError("in a capture")

    @contextmanager
    def strict(**options):
        with capture(**options) as made, monkeypatch.context() as patch:
            patch.setattr(wp.array, "numpy", refuse)
            for name in ("_init_new", "_init_from_data"):
                patch.setattr(wp.array, name, refuse)
            yield made

    monkeypatch.setattr(wp, "ScopedCapture", strict)


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
def test_a_capture_neither_allocates_nor_reads_back(device, strict_capture, linear):
    bodies = [*five_methods(), cloth(position=(1, 0, 0))]
    world = World(Scene(body=bodies, collider=[Plane(point=(0, -0.2, 0))], wind=Wind(), solver=Solver(linear=linear)))
    world.step()
    assert world.measure().kinetic > 0


@pytest.mark.parametrize("fault", [lambda _: wp.zeros(3, float), lambda own: own.points.numpy()])
def test_a_capture_that_does_is_caught(strict_capture, monkeypatch, fault):
    plant(monkeypatch, fault)
    with pytest.raises(AssertionError, match="in a capture"):
        World(warpsim.load_scene("cantilever"))


@pytest.mark.slow
def test_a_kernel_with_a_large_stack_or_many_parameters_is_caught(monkeypatch, tmp_path):
    compiling = tool("compile_cuda", monkeypatch)
    try:
        compiling["find_ptxas"]()
    except SystemExit:
        pytest.skip("it needs ptxas")
    (tmp_path / "greedy.py").write_text(
        "import warp as wp\n"
        "Long = wp.types.vector(2000, float)\n"
        "@wp.kernel(enable_backward=False)\n"
        "def hoard(values: wp.array[int], unused: Long):\n"
        "    kept = Long()\n"
        "    kept[values[0]] = 1.0\n"
        "    values[1] = int(kept[values[2]])\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert len(compiling["faults_of"]("greedy")) == len(compiling["ARCHITECTURES"]) + 1


def positions_after(name, frames):
    world = World(warpsim.load_scene(name), device="cpu")
    world.step(frames)
    return [world.positions(body) for body in world.bodies]


@emulated
def test_bundled_scenes_agree_between_the_paths(device):
    """All at once, since each switch loads every kernel again."""
    emulate_gpu(False)
    expected = {name: positions_after(name, frames) for name, frames in AGREEING.items()}
    emulate_gpu(True)
    for name, frames in AGREEING.items():
        for own, found in zip(expected[name], positions_after(name, frames), strict=True):
            assert found == pytest.approx(own, abs=1e-3 * np.ptp(own, axis=0).max()), name
