"""Text FBX files, in centimetres."""

import numpy as np

from rigs import FOREARM, POINTS, TRIANGLES, shifted

TICKS = 46186158000  # in a second


def array(name, values):
    values = np.ravel(values).tolist()
    return f"{name}: *{len(values)} {{\n a: {','.join(map(str, values))}\n}}\n"


def thing(kind, number, name, subtype, body=""):
    return f'{kind}: {number}, "{name}", "{subtype}" {{\n{body}}}\n'


def properties(**values):
    rows = (f'P: "{name}", "", "", "",{",".join(map(str, np.ravel(own)))}\n' for name, own in values.items())
    return f"Properties70: {{\n{''.join(rows)}}}\n"


def document(objects, links, header=""):
    connections = "".join(f'C: "{"OP" if link.count(",") > 1 else "OO"}",{link}\n' for link in links)
    header = f"; FBX 7.4.0 project file\nFBXHeaderExtension: {{\nFBXVersion: 7400\n{header}}}\n"
    return f"{header}Objects: {{\n{''.join(objects)}}}\nConnections: {{\n{connections}}}\n"


def curve(number, values, seconds=(0, 1), more=""):
    keys = (
        more
        + array("KeyTime", [round(own * TICKS) for own in seconds])
        + array("KeyValueFloat", values)
        + array("KeyAttrFlags", [4])
    )
    return thing(
        "AnimationCurve",
        number,
        "AnimCurve::",
        "",
        keys + array("KeyAttrDataFloat", [0] * 4) + array("KeyAttrRefCount", [len(values)]),
    )


def fbx_arm(mesh=True, skinning="Linear"):
    """That of `rigs`. In one second the elbow turns by 90 degrees, and the shape `lift` raises vertex 0 by 0.2 m."""

    def cluster(number, weights, x):
        binding = array("Transform", shifted(-x)) + array("TransformLink", shifted(x))
        return thing(
            "Deformer",
            number,
            "SubDeformer::",
            "Cluster",
            array("Indexes", range(len(POINTS))) + array("Weights", weights) + binding,
        )

    placed = 'Properties70: {\nP: "Lcl Translation", "Lcl Translation", "", "A",50,0,0\n}\n'
    span = (
        f'Properties70: {{\nP: "LocalStart", "KTime", "Time", "",0\nP: "LocalStop", "KTime", "Time", "",{TICKS}\n}}\n'
    )
    objects = [
        thing("Model", 1, "Model::rig:shoulder", "LimbNode"),
        thing("Model", 2, "Model::rig:elbow", "LimbNode", placed),
        thing("AnimationStack", 20, "AnimStack::Armature|bend", "", span),
        thing("AnimationLayer", 21, "AnimLayer::base", ""),
        thing("AnimationCurveNode", 22, "AnimCurveNode::R", ""),
        curve(23, [0, 90]),
    ]
    links = ["1,0", "2,1", "21,20", "22,21", '22,2, "Lcl Rotation"', '23,22, "d|Z"']
    if mesh:
        corners = np.c_[TRIANGLES[:, :2], ~TRIANGLES[:, 2]]
        objects += [
            thing("Model", 3, "Model::skin", "Mesh"),
            thing(
                "Geometry",
                4,
                "Geometry::",
                "Mesh",
                array("Vertices", 100 * POINTS) + array("PolygonVertexIndex", corners),
            ),
            thing("Deformer", 5, "Deformer::", "Skin", f'SkinningType: "{skinning}"\n'),
            cluster(6, 1 - FOREARM, 0),
            cluster(7, FOREARM, 50),
            thing("Deformer", 8, "Deformer::", "BlendShape"),
            thing("Deformer", 9, "SubDeformer::lift", "BlendShapeChannel", array("FullWeights", [100])),
            thing("Geometry", 10, "Geometry::lift", "Shape", array("Indexes", [0]) + array("Vertices", [0, 20, 0])),
            thing("AnimationCurveNode", 24, "AnimCurveNode::DeformPercent", ""),
            curve(25, [0, 100]),
        ]
        links += ["3,0", "4,3", "5,4", "6,5", "7,5", "1,6", "2,7", "8,4", "9,8", "10,9", "24,21"]
        links += ['24,9, "DeformPercent"', '25,24, "d|DeformPercent"']
    return document(objects, links)


def fbx_corner(objects, links, take=(0, 1), header="", parent=0, place=""):
    """A tetrahedron with edges of 1 m along the axes. Its model is 1, its geometry 2, and the take's layer 4."""
    geometry = array("Vertices", 100 * np.eye(4, 3, -1)) + array(
        "PolygonVertexIndex", [0, 2, ~1, 0, 1, ~3, 0, 3, ~2, 1, 2, ~3]
    )
    span = properties(LocalStart=round(take[0] * TICKS), LocalStop=round(take[1] * TICKS)) if take is not None else ""
    own = [
        thing("Model", 1, "Model::corner", "Mesh", place),
        thing("Geometry", 2, "Geometry::", "Mesh", geometry),
        thing("AnimationStack", 3, "AnimStack::take", "", span),
        thing("AnimationLayer", 4, "AnimLayer::base", ""),
    ]
    return document([*own, *objects], [f"1,{parent}", "2,1", "4,3", *links], header)
