"""Train on the digits 5 to 9 with steps that do not raise the loss on 0 to 4, to first order."""

import torch
from sklearn.datasets import load_digits

import etrs

images, labels = map(torch.tensor, load_digits(return_X_y=True))
images = images.float() / 16
torch.manual_seed(0)
model = torch.nn.Sequential(torch.nn.Linear(64, 16), torch.nn.Tanh(), torch.nn.Linear(16, 10))
parameters = list(model.parameters())


def loss(rows):
    return torch.nn.functional.cross_entropy(model(images[rows]), labels[rows])


new, old = labels >= 5, labels < 5
first = loss(new).item()
for _ in range(10):
    hessian = etrs.adapters.torch_hessian(loss(new), parameters)
    b = hessian.flatten(torch.autograd.grad(loss(old), parameters))

    step = etrs.solve_step(hessian, hessian.grad, b, 0, radius=0.5)

    assert step.success
    assert b @ step.x <= 1e-12
    with torch.no_grad():
        for parameter, change in zip(parameters, hessian.unflatten(step.x), strict=True):
            parameter += change
        print(f"new {loss(new):.3f}  old {loss(old):.3f}  products {step.matvecs}")
assert loss(new) < first / 2
