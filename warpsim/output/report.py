"""The report of a run, as plain JSON values."""

from warpsim.documents import Json
from warpsim.world import World

FORMAT_VERSION = 1


def start_report(world: World, seconds: dict[str, float]) -> Json:
    bodies = {
        name: {"method": info.method, "mass": info.mass, "elements": info.elements, "young": info.young}
        | ({"frequencies_hz": list(info.frequencies_hz)} if info.frequencies_hz else {})
        for name, info in world.bodies.items()
    }
    where = {"device": str(world.device), "device_reason": world._device_reason, "threads": world.threads}
    step = {"step": world.inspector.step_summary, "step_reason": world.inspector.step_reason}
    return {"version": FORMAT_VERSION, **where, **step, "seconds": seconds, "bodies": bodies, "frames": []}


def frame_entry(world: World) -> Json:
    measures = world.measure()
    return {
        "energy": measures.energy,
        "kinetic": measures.kinetic,
        "elastic": measures.elastic,
        "momentum": measures.momentum.tolist(),
        "angular_momentum": measures.angular_momentum.tolist(),
        "volume": measures.volume,
        "penetration": measures.penetration,
        "iterations": measures.iterations,
        "residual": measures.residual,
        "converged": measures.converged,
    }
