"""The arm of `rigs` as a text FBX file, in centimetres."""

import numpy as np

from rigs import FOREARM, POINTS, TRIANGLES, shifted

TICKS = 46186158000  # in a second


def array(name, values):
    values = np.ravel(values).tolist()
    return f"{name}: *{len(values)} {{\n a: {','.join(map(str, values))}\n}}\n"


def thing(kind, number, name, subtype, body=""):
    return f'{kind}: {number}, "{name}", "{subtype}" {{\n{body}}}\n'


def curve(number, values):
    keys = array("KeyTime", [0, TICKS]) + array("KeyValueFloat", values) + array("KeyAttrFlags", [4])
    return thing(
        "AnimationCurve",
        number,
        "AnimCurve::",
        "",
        keys + array("KeyAttrDataFloat", [0] * 4) + array("KeyAttrRefCount", [2]),
    )


def fbx_arm(mesh=True, skinning="Linear"):
    """In one second the elbow turns by 90 degrees, and the shape `lift` raises vertex 0 by 0.2 m."""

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
    connections = "".join(f'C: "{"OP" if link.count(",") > 1 else "OO"}",{link}\n' for link in links)
    header = "; FBX 7.4.0 project file\nFBXHeaderExtension: {\nFBXVersion: 7400\n}\n"
    return f"{header}Objects: {{\n{''.join(objects)}}}\nConnections: {{\n{connections}}}\n"
