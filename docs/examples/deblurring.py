"""Deblur an image under a bound on its norm and a limit on its flux. Saves deblurring.png."""

import numpy as np
import pylops
from matplotlib.figure import Figure

import etrs

y, x = np.mgrid[-1:1:96j, -1:1:96j]
truth = 1.0 * (np.abs(np.hypot(x + 0.3, y + 0.2) - 0.4) < 0.06)
truth += 0.7 * (np.abs(x - 0.45) < 0.25) * (np.abs(y - 0.5) < 0.2)

taps = np.exp(-(np.arange(-8, 9) ** 2) / 18)
kernel = np.outer(taps, taps) / taps.sum() ** 2
Op = pylops.signalprocessing.Convolve2D(truth.shape, kernel, offset=(8, 8))
background = np.random.default_rng(0).normal(0.02, 0.01, truth.shape)
data = Op @ truth + background

# ‖Op x - data‖² is x'Ax - 2a'x plus a constant. A is semidefinite, so no proof is needed.
result = etrs.solve(
    Op.H @ Op,
    Op.H @ data,
    np.ones(truth.shape),
    truth.sum(),
    radius=0.9 * np.linalg.norm(truth),
    eig_lower_bound=0,
)

print(result)
assert result.status == "optimal"
assert np.linalg.norm(result.x - truth) < 0.9 * np.linalg.norm(data - truth)

figure = Figure((9, 3.3), layout="constrained")
images = {"truth": truth, "blurred": data, "restored": result.x}
for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
    axes.imshow(image, cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("deblurring.png")
