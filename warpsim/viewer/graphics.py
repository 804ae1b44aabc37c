"""Starting Polyscope, with a window or without."""

import importlib.util
import os
import sys

from warpsim.errors import InputError, native_errors_captured

BACKGROUND = (1.0, 1.0, 1.0, 1.0)


def require_extra() -> None:
    for module in ("polyscope", "PIL"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"drawing needs {module}; install warpsim with its [view] extra")


def require_display() -> None:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("there is no display to open a window on; use warpsim render INPUT -o x.png, .gif or .mp4")


def start(size: tuple[int, int], window: bool) -> None:
    """Polyscope is one per process: a second start only empties and resizes it."""
    import polyscope as ps

    if not ps.is_initialized():
        ps.set_program_name("warpsim")
        ps.set_verbosity(0)
        ps.set_use_prefs_file(False)
        ps.set_errors_throw_exceptions(True)
        ps.set_allow_headless_backends(not window)
        ps.set_window_size(*size)
        try:
            with native_errors_captured():
                ps.init()
        except RuntimeError:
            if window:
                raise InputError("no OpenGL window could be opened on the display; use warpsim render") from None
            raise InputError("OpenGL could not start; on Debian install libegl1 and libgl1-mesa-dri") from None
    ps.remove_all_structures()
    ps.remove_all_slice_planes()
    ps.set_window_size(*size)
    ps.set_up_dir("y_up")
    ps.set_background_color(BACKGROUND)
    ps.set_automatically_compute_scene_extents(False)
    ps.set_ground_plane_mode("shadow_only")
    ps.set_shadow_darkness(0.3)
    ps.set_shadow_blur_iters(3)
