"""An FBX file's takes, blend shapes and materials, as their makers meant them."""

import io
from contextlib import nullcontext

import numpy as np
import pytest
from PIL import Image

import warpsim
from fbx_files import array, curve, fbx_corner, properties, thing
from helpers import trajectory, world_of
from warpsim import Body, InputError, Scene
from warpsim.output import checkpoint

BLENDER = 'Creator: "Blender (stable FBX IO) - 4.2.0 - 5.12.3"\n'


def first_corner(asset, frames, **keys):
    """At each quarter of a second."""
    return trajectory(world_of(Body(mesh=asset, method="skin", **keys), fps=4), frames)[:, 0]


def sliding(take, seconds=(0, 1, 1.5, 2, 3), metres=(0, 1, 2, 1, 5), more=""):
    objects = [thing("AnimationCurveNode", 5, "AnimCurveNode::T", ""), curve(6, 100 * np.array(metres), seconds, more)]
    return fbx_corner(objects, ["5,4", '5,1, "Lcl Translation"', '6,5, "d|X"'], take)


@pytest.mark.parametrize("shift", [0, -1, -5, 7])
@pytest.mark.parametrize("take", [(1, 2), (0, 3), (0.5, 1.75), (-1, 1), (2, 4)])
def test_a_take_plays_its_own_range_of_the_curves(load, take, shift):
    asset = load("a.fbx", sliding(np.add(take, shift), np.add([0, 1, 1.5, 2, 3], shift)))
    assert asset.rig.clips[0].duration == pytest.approx(take[1] - take[0])
    expected = np.interp(np.minimum(take[0] + np.arange(17) / 4, take[1]), [0, 1, 1.5, 2, 3], [0, 1, 2, 1, 5])
    assert first_corner(asset, 16)[:, 0] == pytest.approx(expected, abs=1e-5)


def test_a_take_within_a_curve_loops_and_one_with_no_range_lasts_as_its_keys(load):
    looped = first_corner(load("a.fbx", sliding((1, 2))), 6, loop=True)
    assert looped[:, 0] == pytest.approx([1, 1.5, 2, 1.5, 1, 1.5, 2], abs=1e-5)
    assert first_corner(load("a.fbx", sliding(None)), 12)[::4, 0] == pytest.approx([0, 1, 1, 5], abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("R", [0.25, 0.75, 0.25, 0.75]), ("M", [0.75, 0.25, 0.25, 0.75]), ("A", [1.25, 1.75, 2.25, 2.75])],
)
def test_a_cycled_curve_goes_on_past_its_last_key(load, kind, expected):
    """It repeats, is mirrored, or repeats from where it ended."""
    cycled = f"Post-Extrapolation: {{\nType: {ord(kind)}\nRepetition: -1\n}}\n"
    asset = load("a.fbx", sliding((0, 3), (0, 1), (0, 1), cycled))
    assert first_corner(asset, 12)[5::2, 0] == pytest.approx(expected, abs=1e-5)


def test_a_scaled_parent_carries_its_child_in_a_take_that_starts_late(load):
    """As Maya's joints do, the child takes its place from the parent's scale, but not its size."""
    objects = [
        thing("Model", 5, "Model::parent", "LimbNode"),
        thing("AnimationCurveNode", 6, "AnimCurveNode::S", ""),
        curve(7, [1, 3], (2, 3)),
    ]
    place = properties(**{"InheritType": 2, "Lcl Translation": [100, 0, 0]})
    text = fbx_corner(objects, ["5,0", "6,4", '6,5, "Lcl Scaling"', '7,6, "d|X"'], (2, 3), parent=5, place=place)
    assert first_corner(load("a.fbx", text), 4)[:, 0] == pytest.approx([1, 1.5, 2, 2.5, 3], abs=1e-5)


@pytest.mark.parametrize("version", [2, 3])
def test_only_a_released_checkpoint_goes_on_when_its_file_is_read_otherwise(folder, caplog, version):
    def run(take, **keys):
        (folder / "a.fbx").write_text(sliding(take))
        warpsim.run(Scene(body=[Body(mesh="a.fbx", method="skin")], fps=4, frames=4), "a.usdc", **keys)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(checkpoint, "FORMAT_VERSION", version)
        run((1, 3), checkpoint_every=2, on_frame=lambda world: 1 / (3 - world.frame))
    with nullcontext() if version == 2 else pytest.raises(InputError, match="another scene"):
        run((1, 2), resume=True)
    assert ("cannot be checked against the scene" in caplog.text) == (folder / "a.usdc").exists() == (version == 2)


def shaped(full_weights, shapes, percent, header=""):
    """Each shape moves the first vertices along Y, by so many metres."""
    objects = [
        thing("Deformer", 5, "Deformer::", "BlendShape"),
        thing("Deformer", 6, "SubDeformer::lift", "BlendShapeChannel", array("FullWeights", full_weights)),
        thing("AnimationCurveNode", 7, "AnimCurveNode::DeformPercent", ""),
        curve(8, percent, (0, 2)),
    ]
    links = ["5,2", "6,5", "7,4", '7,6, "DeformPercent"', '8,7, "d|DeformPercent"']
    for number, lifts in enumerate(shapes, 10):
        moved = array("Indexes", range(len(lifts))) + array("Vertices", np.outer(lifts, [0, 100, 0]))
        objects.append(thing("Geometry", number, "Geometry::lift", "Shape", moved))
        links.append(f"{number},6")
    return fbx_corner(objects, links, (0, 2), header)


def test_a_negative_in_between_is_met_on_the_way_to_it(load):
    asset = load("a.fbx", shaped([-50, 50, 100], [[-0.1], [0.4], [0.6]], [-100, 100]))
    assert asset.points[0] == pytest.approx([0, 0, 0])
    assert first_corner(asset, 8)[:, 1] == pytest.approx([-0.2, -0.15, -0.1, -0.05, 0, 0.2, 0.4, 0.5, 0.6], abs=1e-5)


def test_blenders_vertex_group_masks_a_shape(load):
    asset = load("a.fbx", shaped([25, 100, 0], [[0.4, 0.4, 0.4]], [0, 100], BLENDER))
    points = trajectory(world_of(Body(mesh=asset, method="skin"), fps=1), 2)
    assert (points[2] - points[0])[:, 1] == pytest.approx([0.1, 0.4, 0, 0], abs=1e-5)


def look(load, header="", objects=(), links=(), **values):
    material = thing("Material", 5, "Material::glass", "", 'ShadingModel: "phong"\n' + properties(**values))
    return load("a.fbx", fbx_corner([material, *objects], ["5,1", *links], header=header)).meshes[0].looks[0].inputs


@pytest.mark.parametrize(
    ("values", "opacity"),
    [
        ({"TransparencyFactor": 1.0, "TransparentColor": [0.75] * 3}, 0.25),
        ({"TransparencyFactor": 0.75, "TransparentColor": [1.0] * 3}, 0.25),
        ({"TransparencyFactor": 0.75}, 0.25),
        ({"TransparencyFactor": 1.0, "TransparentColor": [0.0] * 3}, 1.0),
        ({"TransparencyFactor": 1.0, "TransparentColor": [1.0] * 3, "Opacity": 1.0}, 1.0),
    ],
)
def test_transparency_is_read_in_each_dialect(load, values, opacity):
    assert look(load, **values).get("opacity", 1.0) == pytest.approx(opacity)


def test_blenders_alpha_and_metalness_are_read(load):
    inputs = look(load, BLENDER, TransparencyFactor=0.75, TransparentColor=[0.2, 0.4, 0.6], ReflectionFactor=0.6)
    assert (inputs["opacity"], inputs["metallic"]) == pytest.approx((0.25, 0.6))


@pytest.mark.parametrize(("mode", "channel"), [("RGBA", "a"), ("L", "r")])
def test_a_map_of_transparency_is_its_alpha_or_else_its_grey(load, folder, mode, channel):
    Image.new(mode, (2, 2)).save(image := io.BytesIO(), "PNG")
    (folder / "leaf.png").write_bytes(image.getvalue())
    texture = thing("Texture", 6, "Texture::leaf", "", 'RelativeFilename: "leaf.png"\n')
    opacity = look(load, objects=[texture], links=['6,5, "TransparentColor"'], TransparencyFactor=1.0)["opacity"]
    assert (opacity.data, opacity.channels) == (image.getvalue(), channel)
