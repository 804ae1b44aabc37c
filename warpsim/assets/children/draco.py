"""Each given buffer's triangles as NAME.faces, and its attributes as NAME.ID."""

import DracoPy
import numpy as np

if __name__ == "__main__":
    read = {}
    for name, data in np.load("given.npz").items():
        mesh = DracoPy.decode(data.tobytes())
        read[f"{name}.faces"] = np.asarray(mesh.faces).reshape(-1, 1)
        read |= {f"{name}.{attribute['unique_id']}": np.asarray(attribute["data"]) for attribute in mesh.attributes}
    np.savez("read.npz", allow_pickle=False, **read)
