"""Restore a blurred and hazy image, with and without a cut and bounds. Saves deblurring.png.

The ball bounds the image's norm, which keeps the noise from growing. The cut says that no more
light reaches the detector than the scene gives off, so the haze is not taken for the scene. The
bounds say that no pixel is negative, which removes the ripples.
"""

import numpy as np
import pylops
from matplotlib import colormaps
from matplotlib.figure import Figure

import etrs

y, x = np.mgrid[-1:1:96j, -1:1:96j]
truth = 1.0 * (np.abs(np.hypot(x + 0.3, y + 0.2) - 0.4) < 0.06)
truth += 0.7 * (np.abs(x - 0.45) < 0.25) * (np.abs(y - 0.5) < 0.2)

taps = np.exp(-(np.arange(-8, 9) ** 2) / 18)
kernel = np.outer(taps, taps) / taps.sum() ** 2
Op = pylops.signalprocessing.Convolve2D(truth.shape, kernel, offset=(8, 8))
haze = np.random.default_rng(0).normal(0.1, 0.01, truth.shape)
data = Op @ truth + haze

# ‖Op x - data‖² is x'Ax - 2a'x plus a constant. A is semidefinite, so no proof is needed.
solver = etrs.Solver(Op.H @ Op, eig_lower_bound=0)
a, radius = Op.H @ data, 0.9 * np.linalg.norm(truth)
# The light that reaches the detector is the sum of Op x, which is b'x. The scene's is known.
b, c = Op.H @ np.ones(truth.shape), truth.sum()

plain = solver.solve(a, radius=radius)
cut = solver.solve(a, b, c, radius=radius)
bounded = solver.solve(a, b, c, radius=radius, bounds=(0, None))
assert plain.status == cut.status == bounded.status == "optimal"
assert bounded.x.min() == 0 > cut.x.min()

restored = {"the ball alone": plain.x, "with the cut": cut.x, "and with x >= 0": bounded.x}
errors = [np.linalg.norm(x - truth) / np.linalg.norm(truth) for x in restored.values()]
for (name, x), error in zip(restored.items(), errors, strict=True):
    print(f"{name:16} relative error {error:.2f}, darkest pixel {x.min():.2f}")
assert errors[2] < errors[1] < 0.75 * errors[0]

images = {"truth": truth, "data": data} | restored
grays = colormaps["gray"].with_extremes(under="tab:red")  # negative pixels are red
figure = Figure((12, 2.7), layout="constrained")
for axes, (title, image) in zip(figure.subplots(1, 5), images.items(), strict=True):
    axes.imshow(image, cmap=grays, vmin=0, vmax=1, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("deblurring.png", dpi=80)
