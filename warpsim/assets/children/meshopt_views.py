"""Each given buffer view as plain bytes. Its name is its number, count, stride, mode and filter."""

import meshopt
import numpy as np

if __name__ == "__main__":
    read = {}
    for name, data in np.load("given.npz").items():
        view, count, stride, mode, applied = name.split()
        read[view] = (
            meshopt.decode_gltf_buffer(data.tobytes(), int(count), int(stride), mode, applied).view(np.uint8).ravel()
        )
    np.savez("read.npz", allow_pickle=False, **read)
