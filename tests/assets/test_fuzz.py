"""A damaged file is read, or refused with a message; it never raises anything else."""

import random
import re
from pathlib import Path

import numpy as np
import pytest

from cube_files import FILES
from rigs import animate, gltf_arm
from warpsim import InputError, load_asset, load_scene
from warpsim.assets import read_file
from warpsim.scenes import bundled_scenes

ROUNDS = 200
NODES, TETS = b"5 3 0 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n5 0 0 -1\n", b"2 4 1\n1 1 2 3 4 7\n2 1 2 3 5 8\n"
ARM = animate(gltf_arm(), "Run", 2, "translation", [0, 1], [[0.5, 0, 0], [0.6, 0, 0]])
SAMPLES = {name: data for name, data in FILES.items() if name != "a.usda"} | {
    "a.ele": TETS,
    "a.veg": b"*VERTICES\n" + NODES + b"*ELEMENTS\nTET\n" + TETS + b"*SET heel\n2,\n",
    "lines.obj": b"v 0 0 0\nv 1 0 0\nv 1 1 0\nl 1 2\nl 2 -1\n",
    "looks.obj": b"mtllib a.mtl\no a\nv 0 0 0\nv 1 0 0\nv 1 1 0\nvt 0 1\nvn 0 0 1\nusemtl m\nf 1/1/1 2/1/1 -1/1/1\n",
    "a.bvh": b"HIERARCHY\nROOT a\n{\nOFFSET 0 1 0\nCHANNELS 2 Xposition Zrotation\n}\n"
    b"MOTION\nFrames: 2\nFrame Time: 1\n0 1\n2 3",
    "strips.ply": FILES["a.ply"]
    .replace(b"face", b"tristrips")
    .replace(b"element v", b"comment TextureFile a.node\nelement v"),
    "a.msh": b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 0 1\n1 0 0 0 1 1 1 2 1 2 0\n$EndEntities\n"
    b"$Nodes\n1 4 1 4\n3 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n$EndNodes\n"
    b"$Elements\n1 1 1 1\n3 1 4 1\n1 1 2 3 4\n$EndElements\n",
    "arm.gltf": ARM.text().encode(),
    "arm.glb": ARM.binary(),
}
SAMPLES |= {f"{name}.toml": bundled_scenes()[name].read_bytes() for name in ("medley", "fish", "tumbler", "acrobat")}
WORDS = b'-1 0 1 7 0.5 1e9 1000000000 99999999999999999999 1e999 nan null true [] {} [[1]] "" "a" \xff \n'.split(b" ")


def mutated(data, chance):
    for _ in range(chance.choice((1, 1, 2, 4))):
        words = list(re.finditer(rb'"\w*"|[-+.\w]+', data))
        start, end = (
            chance.choice(words).span() if words and chance.random() < 0.7 else [chance.randrange(len(data) + 1)] * 2
        )
        match chance.randrange(6):
            case 0:
                data = data[:start] + data[end + chance.randrange(20) :]
            case 1:
                data = data[:start] + chance.randbytes(1) + data[start + 1 :]
            case 2:
                data = data[:start] + data[chance.randrange(len(data) + 1) :][:30] + data[end:]
            case _:
                data = data[:start] + chance.choice(WORDS) + data[end:]
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_mutations(folder, name):
    (folder / "a.node").write_bytes(NODES)
    chance, refused = random.Random(name), 0
    for _ in range(ROUNDS):
        (folder / name).write_bytes(mutated(SAMPLES[name], chance))
        (folder / "a.mtl").write_bytes(mutated(b"newmtl m\nKd 1 0 0\nNs 10\nmap_Kd -s 1 1 1 a.node\nTr 1\n", chance))
        try:
            if name.endswith(".toml"):
                load_scene(name)
            elif name.endswith(".bvh"):
                assert np.isfinite(read_file(Path(name)).rig.defaults).all()
            else:
                asset = load_asset(name)
                assert np.isfinite(asset.points[asset.triangles]).all() and asset.triangles.min() >= 0
        except InputError as error:
            assert str(error).startswith(name)
            refused += 1
    assert 0 < refused < ROUNDS
