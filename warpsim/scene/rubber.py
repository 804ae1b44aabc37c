"""The laws of rubber, with the coefficients that Abaqus uses.

With l the three principal stretches after the change of volume is divided out, all are cases of

    W = m1 s1 + m2 s2 + m3 s3 + c2 s1^2 + c3 s1^3,    sk = l1^ak + l2^ak + l3^ak - 3

since the invariants I1 - 3 and I2 - 3 are the sums s with the exponents 2 and -2.
"""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats

COEFFICIENTS = {
    "yeoh": ("C10", "C20", "C30"),
    "mooney-rivlin": ("C10", "C01"),
    "ogden": ("mu1", "alpha1", "mu2", "alpha2", "mu3", "alpha3"),
}
RUBBERS = tuple(COEFFICIENTS)
MOST_EXPONENT = 25.0  # a stretch of 30 to this power is still a float32
TESTED_STRETCH = 4.0
# The logarithms of the principal stretches in the three standard tests, for a unit strain along the first axis
TESTS = {"tension": (1.0, -0.5, -0.5), "biaxial tension": (1.0, 1.0, -2.0), "pure shear": (1.0, 0.0, -1.0)}


@dataclass(frozen=True)
class RubberLaw:
    moduli: tuple[float, ...]  # m1 to m3, c2 and c3; Pa
    exponents: tuple[float, ...]  # a1 to a3

    @staticmethod
    def of(model: str, coefficients: tuple[float, ...]) -> "RubberLaw":
        """Raises ValueError, which names the coefficients at fault."""
        names = COEFFICIENTS[model]
        if not 0 < len(coefficients) <= len(names) or (model != "yeoh" and len(coefficients) % 2):
            order = ", ".join(names) + {"yeoh": ", or the first of them", "ogden": ", or the first pairs"}.get(
                model, ""
            )
            raise ValueError(f"has {len(coefficients)} 'coefficients'; for model '{model}' give {order}")
        given = (*coefficients, *[0.0] * 6)
        if model == "yeoh":
            law, shear = RubberLaw((given[0], 0.0, 0.0, *given[1:3]), (2.0, 0.0, 0.0)), "2 C10"
        elif model == "mooney-rivlin":
            law, shear = RubberLaw((*given[:2], 0.0, 0.0, 0.0), (2.0, -2.0, 0.0)), "2 (C10 + C01)"
        else:
            for name, alpha in zip(names[1::2], coefficients[1::2], strict=False):
                if not 0.0 < abs(alpha) <= MOST_EXPONENT:
                    cure = f"give an exponent other than 0 within ±{MOST_EXPONENT:g}, in the order mu1, alpha1, mu2"
                    raise ValueError(f"has {name} = {alpha:g} in 'coefficients'; {cure}")
            moduli = [2.0 * mu / (alpha or 1.0) ** 2 for mu, alpha in zip(given[0:6:2], given[1:6:2], strict=True)]
            law, shear = RubberLaw((*moduli, 0.0, 0.0), given[1:6:2]), " + ".join(names[: len(coefficients) : 2])
        if not law.shear > 0.0:
            raise ValueError(
                f"has the shear modulus {shear} = {law.shear:g} Pa; give 'coefficients' that make it positive"
            )
        return law

    @property
    def shear(self) -> float:
        """The shear modulus at small strain, Pa."""
        return sum(0.5 * modulus * exponent**2 for modulus, exponent in zip(self.moduli, self.exponents, strict=False))

    @property
    def shape(self) -> Floats:
        """The moduli over the shear modulus, and then the exponents."""
        return np.r_[np.divide(self.moduli, self.shear), self.exponents]

    def instability(self) -> tuple[str, float] | None:
        """The test, and the least stretch in it, past which the true stress falls (Drucker's criterion)."""
        strain, found = np.linspace(0.0, np.log(TESTED_STRETCH), 200), []
        for test, direction in TESTS.items():
            stress = principal_stresses(np.outer(strain, direction), self.shape[None]) @ direction
            found += [(test, float(np.exp(log_stretch))) for log_stretch in strain[:-1][np.diff(stress) < 0.0][:1]]
        return min(found, key=lambda fault: fault[1], default=None)


def principal_stresses(strains: Floats, shapes: Floats) -> Floats:
    """(n, 3): dW / d strain over the shear modulus, which is Kirchhoff's stress. The strains are logarithmic."""
    exponents = shapes[:, 5:, None]
    powers = np.exp(exponents * (strains - strains.mean(axis=1, keepdims=True))[:, None])
    first = powers[:, 0].sum(axis=1) - 3.0
    slopes = shapes[:, :3] + np.outer((2.0 * shapes[:, 3] + 3.0 * shapes[:, 4] * first) * first, [1.0, 0.0, 0.0])
    stresses = (slopes[:, :, None] * exponents * powers).sum(axis=1)
    return np.array(stresses - stresses.mean(axis=1, keepdims=True))
