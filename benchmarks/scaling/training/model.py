"""The network's operations in PyTorch, its loss, and its weights as the scaler loads them."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from propagation.scaling.network import forward


class Model(nn.Module):
    """Makes each layer when it is first used. All but the outputs' are batch-normalised."""

    def __init__(self, classes):
        super().__init__()
        self.classes = classes
        self.matrices, self.tables = nn.ParameterDict(), nn.ParameterDict()
        self.norms = nn.ModuleDict()

    def layer(self, name, x, width, kernel=(1, 1), stride=1, relu=True):
        key, inputs = f"_{name}", x.shape[3] * kernel[0] * kernel[1]
        if key not in self.matrices:
            self.matrices[key] = torch.randn(width, inputs) / inputs**0.5
            if name.endswith("_out"):
                self.tables[key] = torch.zeros(width)
            else:
                self.norms[key] = nn.BatchNorm2d(width, momentum=0.03)
                nn.init.constant_(self.norms[key].weight, 1.0 if relu else 0.3)
        matrix = self.matrices[key].reshape(width, *kernel, -1).permute(0, 3, 1, 2)
        padding = tuple((size - 1) // 2 for size in kernel)
        y = functional.conv2d(x.permute(0, 3, 1, 2), matrix, self.tables.get(key), stride, padding)
        if key in self.norms:
            y = self.norms[key](y)
        return (y.relu_() if relu else y).permute(0, 2, 3, 1)

    def table(self, name, shape):
        if name not in self.tables:
            self.tables[name] = 0.2 * torch.randn(shape)
        return self.tables[name].bfloat16()

    def softmax(self, x):
        return x.softmax(-1)

    def largest(self, x, axis):
        window = (x.shape[1], 1) if axis == 1 else (1, x.shape[2])
        return functional.max_pool2d(x.permute(0, 3, 1, 2), window).permute(0, 2, 3, 1)

    def join(self, parts):
        return torch.cat(parts, -1)

    def enlarge(self, x):
        return functional.interpolate(x.permute(0, 3, 1, 2), scale_factor=2).permute(0, 2, 3, 1)

    def losses(self, batch):
        """Cross entropies, so that the outputs become probabilities."""
        which = torch.arange(len(batch.picture))[:, None]
        with torch.autocast("cpu", torch.bfloat16):
            cells = which, batch.column, batch.row
            out = forward(
                self, self.classes, batch.picture.bfloat16(), batch.context.bfloat16(), cells
            )
        echo, readable = batch.mode > 1, batch.place.isfinite()
        offset = torch.arange(out.columns.shape[2]) + 0.5 - batch.place[readable][:, None]
        target = (-2 * offset**2).softmax(1)
        binary = functional.binary_cross_entropy_with_logits
        return {
            "modes": 3
            * functional.cross_entropy(out.modes.float().flatten(0, 1), batch.mode.flatten()),
            "kinds": functional.cross_entropy(out.kinds[echo].float(), batch.kind[echo]),
            "columns": 0.6 * functional.cross_entropy(out.columns[readable].float(), target),
            "readable": 1.5 * binary(out.readable.float(), readable.float()),
            "flags": 0.3 * binary(out.flags.float(), batch.flags),
        }

    def weights(self):
        """With each batch normalisation folded into its layer."""
        arrays = {name: table for name, table in self.tables.items() if name[0] != "_"}
        for key, matrix in self.matrices.items():
            bias = self.tables.get(key)
            if key in self.norms:
                norm = self.norms[key]
                scale = norm.weight / (norm.running_var + norm.eps).sqrt()
                matrix, bias = matrix * scale[:, None], norm.bias - norm.running_mean * scale
            arrays |= {key[1:]: matrix, f"{key[1:]}.bias": bias}
        return {name: array.detach().numpy().astype(np.float16) for name, array in arrays.items()}
