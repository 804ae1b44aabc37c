"""Time samples on their way to a file: the newest in a layer in memory, the rest in clips on disk."""

import errno
import hashlib
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pxr import Sdf, Tf, Usd, Vt

from warpsim.output.files import SCRATCH, synchronise, writing

CLIP_BYTES = 16 * 2**20
CLIP_NAME = re.compile(r"[0-9a-f]{24}\.usdc")  # by content, so a new export never overwrites an old one's clip


@contextmanager
def usd_errors_as_os_errors() -> Iterator[None]:
    try:
        yield
    except Tf.ErrorException as error:
        raise OSError(errno.EIO, " ".join(error.args[0].commentary.split())) from None


def export(layer: Sdf.Layer, path: Path) -> None:
    if not layer.Export(str(path)):
        raise OSError(errno.EIO, "USD could not finish it")


def clip_name(path: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()[:24]}.usdc"


def sampled_attributes(layer: Sdf.Layer) -> list[Sdf.Path]:
    paths: list[Sdf.Path] = []
    layer.Traverse(Sdf.Path.absoluteRootPath, paths.append)
    return sorted(path for path in paths if path.IsPropertyPath() and layer.GetNumTimeSamplesForPath(path))


@dataclass(frozen=True)
class ValueClip:
    """It starts with the last frame of the one before it, so that times between frames can be interpolated."""

    name: str
    start: float
    size: int  # bytes of samples


class Spool:
    def __init__(self, layer: Sdf.Layer, place: Path | None, lasting: bool = False) -> None:
        """Clips go into a scratch folder in `place`, or if `lasting` into `place` itself."""
        self.layer, self._place = layer, place
        self.clips: list[ValueClip] = []
        self._folder = place if lasting else None
        self._held = 0

    @property
    def size(self) -> int:
        return self._held + sum(clip.size for clip in self.clips)

    @property
    def folder(self) -> Path:
        if self._folder is None:
            if self._place:
                self._place.mkdir(parents=True, exist_ok=True)
            self._folder = Path(tempfile.mkdtemp(prefix=SCRATCH, dir=self._place)).resolve()
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder

    def added(self, size: int) -> None:
        """A frame of this many bytes has gone into the layer."""
        self._held += size
        if self._held >= CLIP_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._held:
            return
        times = self.layer.ListAllTimeSamples()
        with writing(self._place or Path(tempfile.gettempdir())), usd_errors_as_os_errors():
            self.clips.append(ValueClip(self._keep(self.layer), times[0], self._held))
        self._held = 0
        for path in sampled_attributes(self.layer):
            for time in self.layer.ListTimeSamplesForPath(path)[-2::-1]:
                self.layer.EraseTimeSample(path, time)

    def _keep(self, layer: Sdf.Layer) -> str:
        # USD writes through a temporary file of its own, which a killed run leaves. In a scratch folder it is found.
        with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=self.folder) as folder:
            scratch = Path(folder, "new.usdc")
            export(layer, scratch)
            synchronise(scratch)
            return scratch.replace(self.folder / clip_name(scratch)).name

    def merge(self, static: Sdf.Layer, path: Path) -> None:
        """Write one file of `static` and all samples. A .usdc can be appended to, and so needs no more memory."""
        appending = self.size > CLIP_BYTES and path.suffix != ".usda"
        whole = Sdf.Layer.CreateNew(str(path)) if appending else Sdf.Layer.CreateAnonymous(".usda")
        whole.TransferContent(static)
        attributes, unsaved = sampled_attributes(self.layer), 0
        for clip in (*self.clips, None):
            source = Sdf.Layer.OpenAsAnonymous(str(self.folder / clip.name)) if clip else self.layer
            for attribute in attributes:
                for time in source.ListTimeSamplesForPath(attribute):
                    whole.SetTimeSample(attribute, time, source.QueryTimeSample(attribute, time))
            unsaved += clip.size if clip else CLIP_BYTES
            if appending and unsaved >= CLIP_BYTES:
                unsaved = 0
                if not whole.Save():
                    raise OSError(errno.EIO, "USD could not finish it")
        if not appending:
            export(whole, path)

    def refer(self, static: Sdf.Layer, path: Path, folder: str) -> list[str]:
        """Write `static` with the samples as value clips, and return the files that belong in `folder` beside it."""
        self.flush()
        layer = Sdf.Layer.CreateAnonymous(".usda")
        layer.TransferContent(static)
        for attribute in sampled_attributes(self.layer):  # a default would hide the clips
            layer.GetAttributeAtPath(attribute).ClearDefaultValue()
        root = Sdf.Path.absoluteRootPath.AppendChild(layer.defaultPrim)
        manifest = self._keep(Usd.ClipsAPI.GenerateClipManifestFromLayers([self.layer], root))
        clips = {
            "assetPaths": Sdf.AssetPathArray([f"./{folder}/{clip.name}" for clip in self.clips]),
            "active": Vt.Vec2dArray([(clip.start, index) for index, clip in enumerate(self.clips)]),
            "manifestAssetPath": Sdf.AssetPath(f"./{folder}/{manifest}"),
            "primPath": str(root),
        }
        layer.GetPrimAtPath(root).SetInfo("clips", {"default": clips})
        export(layer, path)
        return [manifest, *(clip.name for clip in self.clips)]

    def deliver(self, name: str, folder: Path) -> None:
        """By a hard link where that works, so that the disk need not hold a long export twice."""
        folder.mkdir(exist_ok=True)
        scratch = folder / "new.usdc"
        scratch.unlink(missing_ok=True)
        try:
            os.link(self.folder / name, scratch)
        except OSError:
            shutil.copyfile(self.folder / name, scratch)
        scratch.replace(folder / name)
        scratch.unlink(missing_ok=True)  # a rename between two links to one file leaves both


def remove_clips(folder: Path, keep: list[str]) -> None:
    """And the folder, if that leaves it empty."""
    if folder.is_dir():
        for path in folder.iterdir():
            if (CLIP_NAME.fullmatch(path.name) and path.name not in keep) or path.name == "new.usdc":
                path.unlink()
        if not any(folder.iterdir()):
            folder.rmdir()
