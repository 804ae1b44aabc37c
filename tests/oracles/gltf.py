"""A GLB as the specification reads it: its rules, and its vertices at a time. It shares no code with warpsim."""

import json
import struct

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation, Slerp

TYPES = {5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
UNMOVED = {"translation": [0, 0, 0], "rotation": [0, 0, 0, 1], "scale": [1, 1, 1]}


def distances(shown, simulated):
    """Vertices may be split, so each is matched by its path."""
    paths = (np.hstack(own[:: len(own) // 3]) for own in (simulated, shown))
    return np.linalg.norm(shown - simulated[:, KDTree(next(paths)).query(next(paths))[1]], axis=2)


class Glb:
    def __init__(self, path):
        data = path.read_bytes()
        magic, version, length, size, kind = struct.unpack_from("<4sIII4s", data)
        assert (magic, version, length, kind, size % 4) == (b"glTF", 2, len(data), b"JSON", 0)
        self.json, self.data = json.loads(data[20 : 20 + size]), data[28 + size :]
        assert struct.unpack_from("<I4s", data, 20 + size) == (len(self.data), b"BIN\0") and len(self.data) % 4 == 0
        self.nodes = self.json["nodes"]
        self.parent = {child: index for index, node in enumerate(self.nodes) for child in node.get("children", [])}
        self.check()

    def read(self, index):
        own = self.json["accessors"][index]
        view, dtype = self.json["bufferViews"][own["bufferView"]], np.dtype(TYPES[own["componentType"]])
        start, count = view["byteOffset"] + own.get("byteOffset", 0), own["count"] * WIDTHS[own["type"]]
        assert start % dtype.itemsize == 0 and count > 0
        assert start + count * dtype.itemsize <= view["byteOffset"] + view["byteLength"] <= len(self.data)
        values = np.frombuffer(self.data, dtype, count, start).reshape(own["count"], -1)
        assert np.isfinite(values).all()
        assert "min" not in own or (own["min"], own["max"]) == (values.min(0).tolist(), values.max(0).tolist())
        return values

    def check(self):
        def nothing_empty(value):
            assert value not in ([], {}, None)
            for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
                nothing_empty(item)

        nothing_empty(self.json)
        assert len(self.parent) == sum(len(node.get("children", [])) for node in self.nodes)
        assert sorted(self.json["scenes"][0]["nodes"]) == sorted(set(range(len(self.nodes))) - set(self.parent))
        for skin in self.json.get("skins", []):
            assert len(set(skin["joints"])) == len(skin["joints"]) and len(set(map(self.root, skin["joints"]))) == 1
            assert (self.read(skin["inverseBindMatrices"])[:, 3::4] == [0, 0, 0, 1]).all()
        for node in self.nodes:
            assert abs(np.linalg.norm(node.get("rotation", [1])) - 1) < 1e-6
            for primitive in self.json["meshes"][node["mesh"]]["primitives"] if "mesh" in node else ():
                self.check_primitive(primitive, node)
        for animation in self.json.get("animations", []):
            targets = [tuple(channel["target"].values()) for channel in animation["channels"]]
            assert len(set(targets)) == len(targets)
            for (node, path), sampler in zip(targets, animation["samplers"], strict=True):
                times, values = self.read(sampler["input"])[:, 0], self.read(sampler["output"])
                assert (
                    "min" in self.json["accessors"][sampler["input"]] and times[0] >= 0 and (np.diff(times) > 0).all()
                )
                morphs = len(self.json["meshes"][self.nodes[node]["mesh"]]["weights"]) if path == "weights" else 1
                assert len(values) == morphs * len(times)
                assert path != "rotation" or np.allclose(np.linalg.norm(values, axis=1), 1, atol=1e-5)

    def check_primitive(self, primitive, node):
        values = {name: self.read(index) for name, index in primitive["attributes"].items()}
        targets = [own["POSITION"] for own in primitive.get("targets", [])]
        assert len({*map(len, values.values()), *(len(self.read(own)) for own in targets)}) == 1
        assert all("min" in self.json["accessors"][own] for own in (primitive["attributes"]["POSITION"], *targets))
        assert len(targets) == len(self.json["meshes"][node["mesh"]].get("weights", []))
        assert self.read(primitive["indices"]).max() < len(values["POSITION"])
        assert np.allclose(np.linalg.norm(values["NORMAL"], axis=1), 1, atol=5e-4)
        assert ("skin" in node) == ("JOINTS_0" in values)
        if "skin" in node:
            joints, weights = values["JOINTS_0"], values["WEIGHTS_0"]
            assert (
                weights.min() >= 0 and np.abs(weights.sum(axis=1) - 1).max() < 8e-7 and not joints[weights == 0].any()
            )
            assert joints.max() < len(self.json["skins"][node["skin"]]["joints"])
            used = np.sort(np.where(weights > 0, joints, -1 - np.arange(4)), axis=1)
            assert np.diff(used, axis=1).all()

    def root(self, node):
        return self.root(self.parent[node]) if node in self.parent else node

    def points(self, time, animation=0):
        """Of each node that has a mesh, by name."""
        state = [UNMOVED | node for node in self.nodes]
        played = self.json["animations"][animation]
        for channel, sampler in zip(played["channels"], played["samplers"], strict=True):
            times, (node, path) = self.read(sampler["input"])[:, 0], channel["target"].values()
            values, now = self.read(sampler["output"]).reshape(len(times), -1), np.clip(time, times[0], times[-1])
            if path == "rotation" and len(times) > 1:
                state[node][path] = Slerp(times, Rotation.from_quat(values))(now).as_quat()
            else:
                state[node][path] = [np.interp(now, times, column) for column in values.T]
        world = []
        for index, own in enumerate(state):
            matrix = np.eye(4)
            matrix[:3] = np.c_[Rotation.from_quat(own["rotation"]).as_matrix() * own["scale"], own["translation"]]
            world.append(world[self.parent[index]] @ matrix if index in self.parent else matrix)
        return {own["name"]: self.skinned(own, world, index) for index, own in enumerate(state) if "mesh" in own}

    def skinned(self, node, world, index):
        mesh = self.json["meshes"][node["mesh"]]
        attributes, targets = mesh["primitives"][0]["attributes"], mesh["primitives"][0].get("targets", [])
        points = self.read(attributes["POSITION"]).astype(float)
        for target, weight in zip(targets, node.get("weights", mesh.get("weights", [])), strict=True):
            points = points + weight * self.read(target["POSITION"])
        points = np.c_[points, np.ones(len(points))]
        if "skin" not in node:
            return (points @ world[index].T)[:, :3]
        skin = self.json["skins"][node["skin"]]
        joints = np.array(world)[skin["joints"]] @ self.read(skin["inverseBindMatrices"]).reshape(-1, 4, 4).mT
        weights, chosen = self.read(attributes["WEIGHTS_0"]), joints[self.read(attributes["JOINTS_0"])]
        return np.einsum("vk,vkij,vj->vi", weights, chosen, points)[:, :3]
