import inspect
from pathlib import Path

import warpsim
from public_surface import public_surface


def test_all_that_was_released_is_still_there():
    """Lines are added to that file at a release, and never taken out."""
    released = (Path(__file__).parent / "released_surface.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > 400
    now = set(public_surface())
    now |= {line.replace(", optional", "") for line in now}  # what had to be given still may be
    assert set(released) - now == set()


def test_every_public_name_says_what_it_is():
    for name in warpsim.__all__:
        own = getattr(warpsim, name)
        assert vars(own)["__doc__"] if inspect.isclass(own) else own.__doc__, name
