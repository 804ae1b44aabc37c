"""What a VRM avatar adds to its glTF: which bones are springs, and the part that each plays in a human."""

from dataclasses import replace

from warpsim.assets.rig import Rig
from warpsim.documents import Json


def with_avatar(rig: Rig, json: Json, nodes: dict[int, int]) -> Rig:
    """`nodes` takes the file's numbers to the rig's. VRM 0 names the roots of chains, and VRM 1 every joint."""
    extensions = json.get("extensions", {})
    old, new = extensions.get("VRM", {}), extensions.get("VRMC_vrm", {})
    groups = old.get("secondaryAnimation", {}).get("boneGroups", [])
    springs = {nodes[bone] for group in groups for bone in group.get("bones", []) if bone >= 0}
    for node, parent in enumerate(rig.parents):
        springs |= {node} if parent in springs else set()
    chains = extensions.get("VRMC_springBone", {}).get("springs", [])
    springs |= {nodes[joint["node"]] for chain in chains for joint in chain["joints"]}
    roles = {nodes[bone["node"]]: bone["bone"] for bone in old.get("humanoid", {}).get("humanBones", [])}
    roles |= {nodes[bone["node"]]: role for role, bone in new.get("humanoid", {}).get("humanBones", {}).items()}
    return replace(rig, springs=tuple(sorted(springs)), roles=roles)
