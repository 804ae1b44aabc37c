"""warpsim's command line in a child process. It writes to a log, which is read without waiting."""

import os
import re
import subprocess
from pathlib import Path

from .properties import INSTALLATION, python_path
from .status import Refusal, status

SCENE, RESULTS = "scene.toml", "results"
_BLENDERS_OWN = ("PYTHONHOME", "PYTHONPATH")


def _missing() -> Refusal:
    cure = "set its Python in the add-on's preferences, or run `warpsim blender` and install that file"
    return Refusal(f"warpsim is not installed at {python_path()}; {cure}")


def check_installation() -> None:
    if not (Path(python_path()).is_file() and os.access(python_path(), os.X_OK)):
        raise _missing()


class ChildProcess:
    def __init__(self, folder: Path, flags: list[str], subjects: dict[str, str]) -> None:
        """`subjects` has the object's name for each way in which a message can begin."""
        self._subjects, self._log, self._read, self._error, self._last = subjects, folder / "log.txt", 0, "", ""
        # -P keeps the working folder off the module path.
        command = [python_path(), "-P", "-m", "warpsim", "blender-bake", SCENE, "-o", RESULTS, *flags]
        command += ["--protocol", str(INSTALLATION["protocol"])]
        environment = {key: value for key, value in os.environ.items() if key not in _BLENDERS_OWN}
        try:
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=environment | {"PYTHONIOENCODING": "utf-8"},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
        except OSError:
            raise _missing() from None

    def has_finished(self) -> bool:
        """It also brings the status up to date, and refuses if warpsim failed."""
        code = self._process.poll()
        with self._log.open("rb") as log:
            log.seek(self._read)
            whole_lines = b"".join(log.read().rpartition(b"\n")[:2])
        self._read += len(whole_lines)
        for line in whole_lines.decode(errors="replace").split("\n"):
            self._hear(line.strip())
        if not code:
            return code == 0
        if self._error:
            raise Refusal(self._error)
        if re.search(r"No module named '?warpsim|Unknown option|Try `.* -h'", self._last):
            raise _missing()
        raise Refusal(f"warpsim stopped with status {code}: {self._last or 'the system may have run out of memory'}")

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def _hear(self, line: str) -> None:
        kind, _, text = line.partition(": ")
        if kind == "progress":
            done, total, stage = text.split(" ", 2)
            status.stage, status.share = f"{stage.capitalize()} {done} of {total}", int(done) / max(int(total), 1)
        elif kind == "note":
            status.note(self._in_blenders_words(text))
        elif kind == "error":
            self._error = self._in_blenders_words(text)
        elif line:
            self._last = line

    def _in_blenders_words(self, text: str) -> str:
        text = text.removeprefix(f"{SCENE}: ")
        for subject in sorted(self._subjects, key=len, reverse=True):
            if text.startswith(subject):
                return self._subjects[subject] + text.removeprefix(subject)
        return text
