"""St Venant-Kirchhoff tetrahedra without reduction, with sparse matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class StVK:
    """`mu` and `lam` are each tetrahedron's, times its volume."""

    def __init__(self, rest, tets, mu, lam):
        self.rest, self.tets, self.mu, self.lam = rest, tets, mu, lam
        inverse = np.linalg.inv((rest[tets[:, 1:]] - rest[tets[:, :1]]).mT)
        self.shapes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

    def _state(self, x):
        f = x[self.tets].mT @ self.shapes
        strain = (f.mT @ f - np.eye(3)) / 2
        pressure = (self.lam * np.einsum("tii->t", strain))[:, None, None] * np.eye(3)
        return f, strain, 2 * self.mu[:, None, None] * strain + pressure

    def energy(self, x):
        _, strain, stress = self._state(x)
        return (strain * stress).sum() / 2

    def gradient(self, x):
        f, _, stress = self._state(x)
        total = np.zeros_like(x)
        np.add.at(total, self.tets, self.shapes @ (f @ stress).mT)
        return total

    def hessian(self, x, with_stress=True):
        f, _, stress = self._state(x)
        g, mu, lam = self.shapes @ f.mT, self.mu[:, None, None], self.lam[:, None, None]
        blocks = (lam * g)[:, :, :, None, None] * g[:, None, None]
        blocks += (mu * g)[:, :, None, None, :] * g.mT[:, None, :, :, None]
        blocks += (mu * self.shapes @ self.shapes.mT)[:, :, None, :, None] * (f @ f.mT)[:, None, :, None, :]
        if with_stress:
            blocks += (self.shapes @ stress @ self.shapes.mT)[:, :, None, :, None] * np.eye(3)[:, None, :]
        index = (3 * self.tets[:, :, None] + np.arange(3)).reshape(-1, 12)
        places = np.repeat(index, 12, axis=1).ravel(), np.tile(index, 12).ravel()
        return sparse.csr_array((blocks.ravel(), places), shape=(x.size, x.size))

    def newton_step(self, x, target, weight, load, free):
        """Toward the minimum of weight/2 |x - target|^2 + energy - load . x over the free nodes."""
        own = np.flatnonzero(np.repeat(free, 3))
        matrix = (self.hessian(x) + sparse.diags_array(np.repeat(weight, 3)))[own][:, own]
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        moved = x.copy()
        residual = weight[:, None] * (x - target) + self.gradient(x) - load
        moved[free] -= factor.solve(residual.ravel()[own]).reshape(-1, 3)
        return moved

    def at_rest(self, load, free, stages=8):
        x = self.rest
        for share in np.r_[np.repeat(np.arange(1, stages + 1) / stages, 3), [1] * 4]:
            x = self.newton_step(x, x, np.zeros(len(x)), share * load, free)
        return x

    def swing(self, start, mass, free, dt, iterations):
        """Released at rest and without weight; yields each step of BDF2."""
        xs, vs, h = [start, start], [0 * start, 0 * start], 2 * dt / 3
        while True:
            base = (4 * xs[1] - xs[0]) / 3
            x = target = base + h * (4 * vs[1] - vs[0]) / 3
            for _ in range(iterations):
                x = self.newton_step(x, target, mass / h**2, 0.0, free)
            xs, vs = [xs[1], x], [vs[1], (x - base) / h]
            yield x
