"""Parallel half-wave dipoles side by side, by the induced-EMF method. Impedances are in ohms."""

import numpy as np

from mamove.channel import Complexes, Floats

SELF_IMPEDANCE = 73.1 + 42.5j
"""Of a thin dipole that is exactly half a wavelength long. One that is cut to resonance keeps only the real part."""
LOAD = 50.0


def mutual_impedance(distances: Floats) -> Complexes:
    """Between two dipoles at each of these distances, in wavelengths and above zero."""
    from scipy.special import sici

    diagonal = np.hypot(distances, 0.5)
    sines, cosines = sici(2 * np.pi * np.array([distances, diagonal + 0.5, diagonal - 0.5]))
    across, longer, shorter = cosines - 1j * sines
    return np.asarray(30 * (2 * across - longer - shorter))
