"""Reconstruct a complex image from four coils, each of which measures every other line.

A coil weights the image by its sensitivity, and measures Fourier coefficients of the result.
Leaving out lines folds the image onto itself, and the coils' differences unfold it.
"""

import numpy as np
import pylops

import etrs

y, x = np.mgrid[-1:1:64j, -1:1:64j]
magnitude = (np.hypot(x / 0.7, y / 0.9) < 1) * (1 - 0.6 * (np.hypot(x - 0.2, y + 0.3) < 0.25))
truth = magnitude * np.exp(1j * (x + y**2))

lines = pylops.Restriction(truth.shape, np.arange(0, 64, 2), axis=0, dtype=complex)
measure = lines @ pylops.signalprocessing.FFT2D(truth.shape, dtype=complex)
corners = [(u, v) for u in (-1, 1) for v in (-1, 1)]
coils = [np.exp(-((x - u) ** 2 + (y - v) ** 2) / 3 + 1j * v * y) for u, v in corners]
G = pylops.VStack([measure @ pylops.Diagonal(coil, dtype=complex) for coil in coils])

noise = np.random.default_rng(0).normal(0, 0.005, (2, G.shape[0]))
d = G.matvec(truth.ravel()) + noise[0] + 1j * noise[1]

result = etrs.solve_least_squares(G, d, radius=0.99 * np.linalg.norm(truth))
error = np.linalg.norm(result.x.reshape(truth.shape) - truth) / np.linalg.norm(truth)
print(result, f"relative error {error:.3f}", sep="\n")
assert result.status == "optimal"
assert error < 0.05
