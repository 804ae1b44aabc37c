"""warpsim's side of the Blender add-on. The folder `addon` runs inside Blender, and is never imported here."""

PROTOCOL = 1  # of what the add-on asks of `warpsim blender-bake`, and of the files that it reads back
