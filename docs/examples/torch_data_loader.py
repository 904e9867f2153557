"""Take trust-region steps with the Hessian of the loss over a whole data loader.

curvlinops-for-pytorch builds the operator, which goes through the batches once for each product.
It has `shape` and `@`, so etrs takes it as it is.
"""

import torch
from curvlinops import HessianLinearOperator
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from torch.utils.data import DataLoader, TensorDataset

import etrs

torch.manual_seed(0)
inputs = torch.randn(256, 4)
targets = torch.sin(inputs[:, :1] + inputs[:, 1:2])
loader = DataLoader(TensorDataset(inputs, targets), batch_size=128)
model = torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))
criterion, parameters = torch.nn.MSELoss(), list(model.parameters())

losses = []
for _ in range(4):
    hessian = HessianLinearOperator(model, criterion, parameters, loader)
    gradient, loss = hessian.gradient_and_loss()
    losses.append(loss.item())

    step = etrs.solve_step(hessian, parameters_to_vector(gradient), radius=0.3)

    assert step.status == "optimal"
    print(f"loss {losses[-1]:.4f}, predicted change {step.fun:.4f}, {step.matvecs} products")
    moved = parameters_to_vector(parameters).detach() + torch.tensor(step.x, dtype=torch.float32)
    vector_to_parameters(moved, parameters)

assert losses[-1] < 0.75 * losses[0]
