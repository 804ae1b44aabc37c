"""The window's controls."""

from itertools import count
from pathlib import Path

import numpy as np
import polyscope as ps
from polyscope import imgui, implot

from warpsim.viewer.footage import LAYERS, Footage
from warpsim.viewer.live import Live
from warpsim.viewer.sliders import Sliders

WIDTH, MOST_SLIDERS = 330, 24


class Panel:
    def __init__(self, footage: Footage, stem: str, playing: bool) -> None:
        self.playing = playing
        self.layers = {"mesh"}
        self.message = ""
        self._footage, self._stem = footage, stem
        self._slice: ps.SlicePlane | None = None
        self._sliders = Sliders(footage) if isinstance(footage, Live) else None

    def build(self) -> None:
        imgui.SetNextWindowPos((8, 8), imgui.ImGuiCond_FirstUseEver)
        imgui.SetNextWindowSize((WIDTH * ps.get_ui_scale(), 0))
        imgui.Begin("warpsim", True)
        try:
            self._transport()
            if self._sliders:
                imgui.Separator()
                self._sliders.build()
                self._toggles()
            self._slice_plane()
            if isinstance(self._footage, Live):
                self._plots(self._footage)
                self._files(self._footage)
                self._actuators(self._footage)
            imgui.PushTextWrapPos(0.0)
            imgui.TextUnformatted(self.message)
            imgui.PopTextWrapPos()
        finally:
            imgui.End()

    def _transport(self) -> None:
        footage = self._footage
        if imgui.Button("Pause###play" if self.playing else "Play###play") or imgui.IsKeyPressed(imgui.ImGuiKey_Space):
            self.playing = not self.playing
        imgui.SameLine()
        if imgui.Button("Step") or imgui.IsKeyPressed(imgui.ImGuiKey_RightArrow):
            self.playing = False
            footage.go_to(footage.frame + 1)
        imgui.SameLine()
        if imgui.Button("Reset") or imgui.IsKeyPressed(imgui.ImGuiKey_R):
            if isinstance(footage, Live):
                footage.reset()
            footage.go_to(footage.kept[0])
        imgui.SameLine()
        imgui.TextUnformatted(f"{(footage.frame - footage.planned.start) / footage.fps:.2f} s")
        changed, frame = imgui.SliderInt("frame", footage.frame, footage.kept[0], footage.kept[-1])
        if changed:
            self.playing = False
            footage.go_to(frame)

    def _actuators(self, live: Live) -> None:
        for name, value, least, most in live.actuators()[:MOST_SLIDERS]:
            changed, value = imgui.SliderFloat(name, value, least, most, "%.3g", imgui.ImGuiSliderFlags_AlwaysClamp)
            if changed:
                live.actuate(name, value)

    def _toggles(self) -> None:
        imgui.Separator()
        for index, layer in enumerate(LAYERS):
            if index % 3:
                imgui.SameLine()
            if imgui.Checkbox(layer, layer in self.layers)[0]:
                self.layers ^= {layer}
        imgui.SameLine()

    def _slice_plane(self) -> None:
        if not imgui.Checkbox("slice", self._slice is not None)[0]:
            return
        if self._slice is None:
            self._slice = ps.add_slice_plane("slice")
            self._slice.set_pose(np.mean(ps.get_bounding_box(), axis=0), (0.0, 0.0, -1.0))
            self._slice.set_draw_plane(False)
            self._slice.set_draw_widget(True)
        else:
            ps.remove_all_slice_planes()
            self._slice = None

    def _plots(self, live: Live) -> None:
        seconds, energy, milliseconds = live.plotted()
        for title, values in (("energy, J", energy), ("step, ms", milliseconds)):
            if implot.BeginPlot(title, (-1, 130 * ps.get_ui_scale()), implot.ImPlotFlags_NoLegend):
                implot.SetupAxes("", "", implot.ImPlotAxisFlags_AutoFit, implot.ImPlotAxisFlags_AutoFit)
                implot.PlotLine(title, seconds, values)
                implot.EndPlot()

    def _files(self, live: Live) -> None:
        if imgui.Button("Export USD"):
            path = self._unused_path(".usdc")
            live.export(path)
            self.message = f"wrote frames {live.kept[0]} to {live.kept[-1]} to {path.resolve()}"
        imgui.SameLine()
        if imgui.Button("Save scene"):
            path = self._unused_path(".toml")
            live.save_scene(path)
            self.message = f"wrote {path.resolve()}"

    def _unused_path(self, suffix: str) -> Path:
        return next(path for take in count(1) if not (path := Path(f"{self._stem}_take{take}{suffix}")).exists())
