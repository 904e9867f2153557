"""Train a network by trust-region steps whose vectors all stay on the model's device.

No weight may move by more than 0.05 in a step. With such bounds a proof is costly, and a training
step needs none.
"""

import torch
from sklearn.datasets import load_digits

import etrs

device = "cuda" if torch.cuda.is_available() else "cpu"
images, labels = (torch.tensor(data, device=device) for data in load_digits(return_X_y=True))
images = images.float() / 16

torch.manual_seed(0)
model = torch.nn.Sequential(torch.nn.Linear(64, 16), torch.nn.Tanh(), torch.nn.Linear(16, 10))
parameters = list(model.to(device).parameters())
options = {"radius": 0.5, "bounds": (-0.05, 0.05), "certify": False, "on_device": True}

losses = []
for _ in range(10):
    loss = torch.nn.functional.cross_entropy(model(images), labels)
    hessian = etrs.adapters.torch_hessian(loss, parameters)

    step = etrs.solve_step(hessian, hessian.grad, **options)

    assert step.success
    assert step.x.device == images.device
    assert step.x.abs().max() <= 0.05
    with torch.no_grad():
        for parameter, change in zip(parameters, hessian.unflatten(step.x), strict=True):
            parameter += change
    losses.append(hessian.value)
    print(f"loss {hessian.value:.3f}, then a step of {step.matvecs} products on {step.x.device}")

assert losses[-1] < losses[0] / 2
