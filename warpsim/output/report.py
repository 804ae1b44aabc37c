"""The report of a run, as plain JSON values."""

from typing import Any

from warpsim.world import World

FORMAT_VERSION = 1


def start_report(world: World, seconds: dict[str, float]) -> dict[str, Any]:
    bodies = {
        name: {"method": info.method, "mass": info.mass, "elements": info.elements, "young": info.young}
        | ({"frequencies_hz": list(info.frequencies_hz)} if info.frequencies_hz else {})
        for name, info in world.bodies.items()
    }
    return {"version": FORMAT_VERSION, "device": str(world.device), "seconds": seconds, "bodies": bodies, "frames": []}


def frame_entry(world: World) -> dict[str, Any]:
    measures = world.measure()
    return {
        "energy": measures.energy,
        "kinetic": measures.kinetic,
        "elastic": measures.elastic,
        "momentum": measures.momentum.tolist(),
        "angular_momentum": measures.angular_momentum.tolist(),
        "volume": measures.volume,
        "penetration": measures.penetration,
    }
