"""Implicit elastodynamics in plain float64 NumPy, with every step solved to convergence by Newton's method."""

import numpy as np


def energy_density(model, f, mu, lam):
    """From signed singular values, as the textbooks state each material."""
    s = np.linalg.svd(f, compute_uv=False)
    s[:, 2] *= np.sign(np.linalg.det(f))
    j = s.prod(axis=1) - 1
    if model == "neo-hookean":
        return mu / 2 * ((s**2).sum(axis=1) - 3) - mu * j + (lam + mu) / 2 * j**2
    return mu * ((s - 1) ** 2).sum(axis=1) + lam / 2 * (j if model == "arap" else (s - 1).sum(axis=1)) ** 2


def stress(model, f, mu, lam):
    u, s, vt = np.linalg.svd(f)
    flip = np.sign(np.linalg.det(u @ vt))
    u[:, :, 2] *= flip[:, None]
    s[:, 2] *= flip
    j, others = s.prod(axis=1, keepdims=True) - 1, np.roll(s, 1, axis=1) * np.roll(s, 2, axis=1)
    principal = {
        "corotated": 2 * mu * (s - 1) + lam * (s - 1).sum(axis=1, keepdims=True),
        "arap": 2 * mu * (s - 1) + lam * j * others,
        "neo-hookean": mu * s + ((lam + mu) * j - mu) * others,
    }[model]
    return u * principal[:, None] @ vt


class Solid:
    def __init__(self, rest, tets, young, poisson=0.3, density=1000.0, model="arap"):
        self.rest, self.tets, self.model = rest, tets, model
        self.mu = young / (2 * (1 + poisson))
        self.lam = young * poisson / ((1 + poisson) * (1 - 2 * poisson))
        self.inverse = np.linalg.inv(self.edges(rest))
        self.volume = np.abs(np.linalg.det(self.edges(rest))) / 6
        self.mass = np.bincount(tets.ravel(), np.repeat(density * self.volume / 4, 4))

    def edges(self, x):
        return (x[self.tets[:, 1:]] - x[self.tets[:, :1]]).mT

    def energy(self, x):
        return self.volume @ energy_density(self.model, self.edges(x) @ self.inverse, self.mu, self.lam)

    def gradient(self, x):
        p = stress(self.model, self.edges(x) @ self.inverse, self.mu, self.lam)
        on_edges = self.volume[:, None, None] * self.inverse @ p.mT
        total = np.zeros_like(x)
        np.add.at(total, self.tets[:, 1:], on_edges)
        np.add.at(total, self.tets[:, 0], -on_edges.sum(axis=1))
        return total

    def hessian(self, x, step=1e-7):
        """By finite differences."""
        here = self.gradient(x)
        return np.array([(self.gradient(x + step * e.reshape(-1, 3)) - here).ravel() / step for e in np.eye(x.size)])

    def minimise(self, x, target, weight, load, free):
        """Of weight/2 |x - target|^2 + elastic energy - load . x, over the free nodes."""
        x, unknown = x.copy(), np.repeat(free, 3)
        for iteration in range(60):
            if iteration % 6 == 0:
                matrix = (self.hessian(x) + np.diag(np.repeat(weight, 3)))[unknown][:, unknown]
            residual = weight[:, None] * (x - target) + self.gradient(x) - load
            step = np.linalg.solve(matrix, residual.ravel()[unknown])
            x[free] -= step.reshape(-1, 3)
            if np.abs(step).max() < 1e-11:
                return x
        raise AssertionError("Newton's method did not converge")

    def at_rest(self, gravity, free):
        return self.minimise(self.rest, self.rest, 0 * self.mass, np.outer(self.mass, gravity), free)

    def frequencies(self, free):
        unknown, root = np.repeat(free, 3), np.repeat(self.mass, 3) ** -0.5
        scaled = (root[:, None] * self.hessian(self.rest) * root)[unknown][:, unknown]
        return np.sqrt(np.abs(np.linalg.eigvalsh((scaled + scaled.T) / 2))) / (2 * np.pi)

    def fall(self, gravity, free, dt, steps, integrator):
        """From rest. BDF2's step before the first is that of a free fall."""
        g = np.outer(free, gravity)
        if integrator == "alpha":
            return self._fall_by_alpha(g, free, dt, steps)
        xs, vs = [self.rest + g * dt**2 / 2, self.rest], [-g * dt, 0 * g]
        now, before, h = (4 / 3, -1 / 3, 2 * dt / 3) if integrator == "bdf2" else (1, 0, dt)
        for _ in range(steps):
            x, v = now * xs[-1] + before * xs[-2], now * vs[-1] + before * vs[-2]
            xs.append(self.minimise(xs[-1], x + h * v, self.mass / h**2, np.outer(self.mass, gravity), free))
            vs.append((xs[-1] - x) / h)
        return np.array(xs[1:])

    def _fall_by_alpha(self, g, free, dt, steps, radius=3 / 7):
        """For y = (x, v), the formula of second order that shrinks stiff modes by `radius` in a step:

        a0 y(n+1) + a1 y(n) + a2 y(n-1) = dt (y'(n+1) + radius y'(n)) / (1 + radius)
        """
        b0, b1 = 1 / (1 + radius), radius / (1 + radius)
        a0, a1, a2 = 0.5 + b0, -2 * b0, b0 - 0.5
        xs, vs, acceleration, h = [self.rest + g * dt**2 / 2, self.rest], [-g * dt, 0 * g], g, dt * b0 / a0
        for _ in range(steps):
            x, v = ((dt * b1 * rate - a1 * y[-1] - a2 * y[-2]) / a0 for y, rate in ((xs, vs[-1]), (vs, acceleration)))
            xs.append(self.minimise(xs[-1], x + h * v, self.mass / h**2, self.mass[:, None] * g, free))
            vs.append((xs[-1] - x) / h)
            acceleration = (vs[-1] - v) / h
        return np.array(xs[1:])
