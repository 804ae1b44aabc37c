"""Soft bodies from real assets, simulated on NVIDIA Warp. The names listed here are the whole public interface."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from warpsim.assets import load_asset
from warpsim.assets.model import Asset
from warpsim.errors import InputError, SimulationError
from warpsim.output.usd import UsdWriter
from warpsim.protocol import ActuatorReading, BodyInfo, Measures
from warpsim.running import run
from warpsim.scene.actuation import Cable, Chamber, Muscle
from warpsim.scene.articulation import Bone, Joint, Motor, Rod
from warpsim.scene.attachments import Attachment
from warpsim.scene.body import Body
from warpsim.scene.cloth import Fabric, Garment, Reach, Seam
from warpsim.scene.colliders import Box, Capsule, MeshCollider, Plane, Sphere
from warpsim.scene.copies import Grid, Scatter
from warpsim.scene.hair import Hair
from warpsim.scene.loading import load_scene
from warpsim.scene.maps import Maps
from warpsim.scene.material import Material, Region, RegionMaterial
from warpsim.scene.model import Export, Scene, Solver, Wind
from warpsim.scene.reduced import Actuator, Domain, Example, Modal
from warpsim.scene.rigging import Flesh, Lattice, SkeletonJoint
from warpsim.scene.selections import Ball, Keyframe, Pin
from warpsim.world import Rollout, Snapshot, World

__all__ = [
    "Actuator",
    "ActuatorReading",
    "Asset",
    "Attachment",
    "Ball",
    "Body",
    "BodyInfo",
    "Bone",
    "Box",
    "Cable",
    "Capsule",
    "Chamber",
    "Domain",
    "Example",
    "Export",
    "Fabric",
    "Flesh",
    "Garment",
    "Grid",
    "Hair",
    "InputError",
    "Joint",
    "Keyframe",
    "Lattice",
    "Maps",
    "Material",
    "Measures",
    "MeshCollider",
    "Modal",
    "Motor",
    "Muscle",
    "Pin",
    "Plane",
    "Reach",
    "Region",
    "RegionMaterial",
    "Rod",
    "Rollout",
    "Scatter",
    "Scene",
    "Seam",
    "SimulationError",
    "SkeletonJoint",
    "Snapshot",
    "Solver",
    "Sphere",
    "UsdWriter",
    "Wind",
    "World",
    "load_asset",
    "load_scene",
    "run",
]


def __getattr__(name: str) -> _ModuleType:
    """`warpsim.torch` and `warpsim.jax` are imported when they are first used."""
    if name in ("torch", "jax"):
        return _import_module(f"warpsim.{name}")
    raise AttributeError(f"module 'warpsim' has no attribute '{name}'")
