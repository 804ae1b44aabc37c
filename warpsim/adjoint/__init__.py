"""The steps run backward, from a tape of what they did, to find the derivatives of a loss."""
