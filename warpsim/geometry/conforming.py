"""Conforming tetrahedra by fTetWild. It runs in a child process, where its output and any crash are contained."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import Asset
from warpsim.errors import InputError
from warpsim.geometry.grid import default_resolution, fit_grid
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.geometry.tet_mesh import tet_mesh_volume
from warpsim.geometry.volume import Volume

_CHILD = """
import sys, numpy, pytetwild
given = numpy.load("surface.npz")
points, tets = pytetwild.tetrahedralize(given["points"], given["triangles"], edge_length_fac=float(sys.argv[1]))
numpy.savez("tets.npz", points=points, tets=tets)
"""


def conforming_volume(
    points: Floats, triangles: Ints, resolution: int | None, within: tuple[Floats, Ints] | None
) -> Volume:
    """The tetrahedra also keep the closed surfaces `within`."""
    if importlib.util.find_spec("pytetwild") is None:
        raise InputError("meshing 'conforming' needs fTetWild; install warpsim with its [conforming] extra")
    within = within or (points[:0], triangles[:0])
    soup = clean_soup(points, triangles)
    edge = fit_grid(soup, resolution or default_resolution(soup)).spacing.max()
    share_of_diagonal = edge / np.linalg.norm(soup.extent)
    with tempfile.TemporaryDirectory() as folder:
        faces = np.r_[soup.triangles, within[1] + len(soup.points)].astype(np.int32)
        np.savez(Path(folder, "surface.npz"), points=np.r_[soup.points, within[0]], triangles=faces)
        command = [sys.executable, "-c", _CHILD, str(share_of_diagonal)]
        child = subprocess.run(command, cwd=folder, capture_output=True, check=False)
        made = dict(np.load(Path(folder, "tets.npz"))) if child.returncode == 0 else {"tets": []}
    if not len(made["tets"]):
        raise InputError(f"fTetWild made no tetrahedra of it (exit status {child.returncode}); use meshing = 'lattice'")
    tets = np.asarray(made["tets"])
    if len(within[1]):  # a bone may reach out of the flesh
        tets = tets[Solid(soup).contains(np.asarray(made["points"])[tets].mean(axis=1))]
    mesh = Asset.from_tets(made["points"], tets)
    assert mesh.tets is not None and mesh.regions is not None
    return tet_mesh_volume(mesh.points, mesh.tets, mesh.regions, visible=points)
