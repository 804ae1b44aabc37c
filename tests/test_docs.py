"""The manual's examples run, and its generated page is current."""

import json
import re
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pytest

import warpsim
from fbx_files import fbx_arm
from helpers import obj_text
from rigs import animate, gltf_arm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(language):
    found = [
        (page, re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)) for page in PAGES
    ]
    return [pytest.param(code, id=f"{page.stem} {index}") for page, codes in found for index, code in enumerate(codes)]


@pytest.mark.parametrize("code", examples("toml"))
def test_a_scene_example_runs(folder, caplog, code):
    (folder / "arm.obj").write_text(obj_text())
    file = animate(gltf_arm(), "Run", 2, "translation", [0, 1], [[0.5, 0, 0], [0.6, 0, 0]])
    file.json["nodes"][2]["name"] = "tail"
    (folder / "fox.glb").write_bytes(file.binary())
    (folder / "fox.fbx").write_text(fbx_arm().replace("elbow", "tail").replace("bend", "Run"))
    (folder / "a.toml").write_text(code, encoding="utf-8")
    assert warpsim.run(warpsim.load_scene("a.toml", {"frames": 2}))["bodies"]
    assert not caplog.records


@pytest.mark.parametrize("code", examples("python"))
def test_a_python_example_runs(folder, code):
    (folder / "example.py").write_text(code, encoding="utf-8")
    assert runpy.run_path("example.py")["world"].frame > 0


def test_the_key_reference_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "write_reference.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["reference"](), "run python tools/write_reference.py"
    assert tool["METHODS_PAGE"].read_text(encoding="utf-8") == tool["methods_page"]()
    assert json.loads(tool["SCHEMA"].read_text(encoding="utf-8")) == json.loads(tool["schema"]())


def test_the_schema_takes_every_example_and_refuses_mistakes():
    schema = json.loads((ROOT / "docs" / "scene.schema.json").read_text(encoding="utf-8"))
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    scenes = [path.read_text(encoding="utf-8") for path in (ROOT / "scenes").glob("*.toml")]
    for text in scenes + [example.values[0] for example in examples("toml")]:
        validator.validate(tomllib.loads(text))
    for mistake in ({"mesh": 3}, {"colour": [1, 0, 0]}, {"material": {"young": -1}}, {"position": [0, 1]}):
        assert not validator.is_valid({"body": [{"mesh": "a.obj"} | mistake]})


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_theory_pages_name_functions_that_exist():
    pages = list((ROOT / "docs" / "theory").glob("*.md"))
    assert len(pages) == 5
    for page in pages:
        named = re.findall(r"\[`(\w+)`\]\((\S+\.py)\)", page.read_text(encoding="utf-8"))
        assert named and all(f"def {name}(" in (page.parent / path).read_text() for name, path in named), page.name


def test_ci_runs_the_readmes_test_command():
    command = next(line for line in PAGES[0].read_text(encoding="utf-8").splitlines() if "pytest" in line)
    assert command.strip() in (ROOT / ".ci" / "run").read_text()
