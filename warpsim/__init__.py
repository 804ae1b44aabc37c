"""Soft bodies from real assets, simulated on NVIDIA Warp."""

from warpsim.assets import load_asset
from warpsim.assets.model import Asset
from warpsim.errors import InputError, SimulationError
from warpsim.scene.body import Body, Material
from warpsim.scene.colliders import Plane
from warpsim.scene.loading import load_scene
from warpsim.scene.model import Scene
from warpsim.world import World
