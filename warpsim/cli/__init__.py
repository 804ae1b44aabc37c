"""The command line: thin commands over the Python API."""

import io
import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from warpsim.cli import batch, blender, cache, check, describe, look, simulate
from warpsim.cli.terminal import NoticeHandler, say
from warpsim.errors import InputError, OutOfMemory, SimulationError
from warpsim.runtime.hardware import MACHINE_IS_FULL, memory_explained

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (simulate.run, look.view, look.render, batch.batch, describe.inspect, describe.init, describe.scenes):
    app.command()(command)
app.command()(check.check)
app.command()(blender.blender)
app.command(hidden=True)(blender.blender_bake)
app.add_typer(cache.app, name="cache")


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Soft bodies from real assets: simulate a mesh or a scene, watch it, and export USD."""
    if show_version or not context.invoked_subcommand:
        print(f"warpsim {version('warpsim')}" if show_version else context.get_help())
        raise typer.Exit


def execute(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    handler = NoticeHandler()
    logging.getLogger("warpsim").addHandler(handler)
    try:
        with memory_explained():
            return app(arguments, prog_name="warpsim", standalone_mode=False) or 0
    except InputError as error:
        say(f"error: {error}")
        return 2
    except SimulationError as error:
        say(f"error: {error}" + (f"; the frames before it are in {error.kept}" if error.kept else ""))
        return 1
    except MemoryError as error:
        say(f"error: {error if isinstance(error, OutOfMemory) else MACHINE_IS_FULL}")
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export the class of its usage errors
            raise
        say(f"error: {error.format_message().rstrip('.')}; see --help")
        return 2
    finally:
        logging.getLogger("warpsim").removeHandler(handler)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(execute(sys.argv[1:]))
