"""The live window: the clock, the mouse and the picture. `panel` holds its controls."""

import time
from collections.abc import Callable

import numpy as np
import polyscope as ps
from polyscope import imgui

from warpsim.arrays import Floats
from warpsim.errors import InputError, SimulationError
from warpsim.viewer import graphics
from warpsim.viewer.drawing import Drawing, outline
from warpsim.viewer.footage import Footage
from warpsim.viewer.live import Live
from warpsim.viewer.panel import WIDTH, Panel
from warpsim.viewer.pictures import Shot
from warpsim.viewer.watching import FileWatcher

SIZE = (1280, 800)
LONGEST_TICK = 0.03  # s of stepping before the picture is drawn again
WATCHING = 0.25  # s between two looks at the scene's files
ROOM = 1.5  # round the start state, for the motion to come


class Window:
    def __init__(
        self,
        footage: Footage,
        stem: str,
        playing: bool = True,
        size: tuple[int, int] = SIZE,
        reopen: Callable[[], Footage] | None = None,
    ) -> None:
        """`stem` starts the names of the files that the buttons write. `reopen` reads the scene's files again."""
        graphics.start(size, window=True)
        ps.set_build_default_gui_panels(False)
        ps.set_open_imgui_window_for_user_callback(False)
        ps.set_max_fps(60)
        self._stem, self._reopen, self._next_look = stem, reopen, 0.0
        self._open(footage, playing)
        self._drawing.aim(*Shot().camera, (size[0] - 2 * WIDTH / ROOM) / size[1])
        ps.set_user_callback(self._tick)

    def _open(self, footage: Footage, playing: bool) -> None:
        self._footage, self._live = footage, footage if isinstance(footage, Live) else None
        self._watcher = FileWatcher(self._live.scene.files if self._live else ())
        self._drawing = Drawing(footage, self._action())
        self.panel = Panel(footage, self._stem, playing)
        self._due = time.perf_counter()
        self._held_depth: float | None = None  # along the camera's axis
        self._drawn: object = None

    def _reload_if_saved(self) -> None:
        """The camera and the layers stay. If the scene is now wrong, so does the old one."""
        if not self._reopen or time.perf_counter() < self._next_look:
            return
        self._next_look = time.perf_counter() + WATCHING
        if self._watcher.were_saved():
            footage, layers = self._reopen(), self.panel.layers
            ps.remove_all_slice_planes()
            ps.remove_all_structures()
            ps.set_do_default_mouse_interaction(True)
            self._open(footage, self.panel.playing)
            self.panel.layers, self.panel.message = layers, "the scene was saved, and has been loaded again"

    def _action(self) -> Floats:
        outlines = []
        for frame in reversed(self._footage.kept[:: max(len(self._footage.kept) // 20, 1)]):
            self._footage.go_to(frame)
            outlines.append(outline(self._footage.still(), self._footage.actors))
        points = np.concatenate(outlines)
        return points.mean(axis=0) + (ROOM if self._live else 1.0) * (points - points.mean(axis=0))

    def show(self) -> None:
        """Until it is closed."""
        ps.show()

    def _tick(self) -> None:
        try:
            self.panel.build()
            self._reload_if_saved()
            if self._live:
                self._follow_mouse(self._live)
            self._advance()
        except (InputError, SimulationError) as error:
            self.panel.playing, self.panel.message = False, str(error)
            self._footage.go_to(min(self._footage.frame, self._footage.kept[-1]))
        layers = self.panel.layers
        wanted = (self._footage.frame, set(layers), self._live and self._live.history[-1])
        if wanted != self._drawn:
            self._drawing.show(self._footage.still(details=bool(layers - {"mesh"})), layers)
            self._drawn = wanted

    def _advance(self) -> None:
        """In real time where the simulation is fast enough, and never skipping one of its frames."""
        footage, start = self._footage, time.perf_counter()
        self._due = max(self._due, start - LONGEST_TICK)
        while self.panel.playing and self._due <= time.perf_counter() < start + LONGEST_TICK:
            ended = not self._live and footage.frame == footage.kept[-1]
            footage.go_to(footage.kept[0] if ended else footage.frame + 1)
            self._due += 1.0 / footage.fps

    def _follow_mouse(self, live: Live) -> None:
        """A press on a body takes hold of it; anywhere else it turns the camera."""
        io, camera = imgui.GetIO(), ps.get_view_camera_parameters()
        eye, forward = camera.get_position(), camera.get_look_dir()
        if imgui.IsMouseClicked(0) and not io.WantCaptureMouse:
            hit = ps.pick(screen_coords=io.MousePos)
            if hit.is_hit and (found := self._nearest_vertex(live, hit.structure_name, hit.position)):
                body, vertex = found
                live.grab(body, vertex)
                self._held_depth = float((live.world.positions(body)[vertex] - eye) @ forward)
                self.panel.playing = True
        if self._held_depth is None:
            return
        target = np.zeros((0, 3))
        if imgui.IsMouseDown(0):
            ray = np.array(ps.screen_coords_to_world_ray(io.MousePos))
            target = np.array([eye + ray * self._held_depth / (ray @ forward)])
            live.world.drag(target[0])
        else:
            live.world.release()
            self._held_depth = None
        self._drawing.show_points("hand", target, (0.15, 0.4, 0.9), radius=0.008)
        ps.set_do_default_mouse_interaction(self._held_depth is None)

    def _nearest_vertex(self, live: Live, structure: str, point: Floats) -> tuple[str, int] | None:
        if not structure.startswith(("actor", "cells", "cage", "pins", "contacts")):
            return None
        nearest = []
        for actor, points in zip(live.actors, live.still().points, strict=True):
            if actor.body:
                distances = np.linalg.norm(points[actor.mesh.corners] - point, axis=1)
                vertex = actor.first_vertex + int(actor.mesh.corners[distances.argmin()])
                nearest.append((distances.min(), actor.body, vertex))
        return min(nearest)[1:]
