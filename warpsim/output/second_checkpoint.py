"""Going on from a checkpoint of version 2."""

import numpy as np


def with_contacts_that_fit(saved: dict[str, np.ndarray], start: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Dense modal and skinned bodies had finer proxies. Their contacts are found again, since those name its points."""
    if "contacts.sizes" in start and saved["contacts.sizes"][1] != start["contacts.sizes"][1]:
        return saved | {key: start[key] for key in ("contacts.kept", "contacts.sizes")}
    return saved
