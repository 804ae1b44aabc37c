"""`warpsim cache show` and `warpsim cache clear`."""

from collections import Counter

import typer

from warpsim.cache import store
from warpsim.cli.terminal import print_table, say
from warpsim.errors import InputError

app = typer.Typer(rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _start(context: typer.Context) -> None:
    """Show or clear the cache of prepared data."""
    if not context.invoked_subcommand:
        show()


@app.command()
def show() -> None:
    """Say where the cache is, and what it holds."""
    counts, sizes = Counter[str](), Counter[str]()
    for path, status in store.entries().items():
        kind = path.name.partition("-")[0].replace("_", " ")
        counts[kind] += 1
        sizes[kind] += status.st_size
    rows = [(kind, _amount(counts[kind], sizes[kind])) for kind in sorted(counts)]
    total = f"{_amount(counts.total(), sizes.total())} of at most {store.MOST_BYTES / 2**20:,.0f} MB"
    print_table([("folder", store.folder() or f"none, since {store.VARIABLE} is off"), *rows, ("total", total)])


@app.command()
def clear() -> None:
    """Remove every entry."""
    found = store.entries()
    try:
        store.trim(-1)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be removed ({error.strerror}); check its permissions") from None
    say(f"removed {_amount(len(found), sum(status.st_size for status in found.values()))}")


def _amount(count: int, size: int) -> str:
    return f"{count} {'entry' if count == 1 else 'entries'}, {size / 2**20:,.1f} MB"
