"""The steps run backward. A cotangent of x is the derivative of the loss by x, through all that comes after it."""
