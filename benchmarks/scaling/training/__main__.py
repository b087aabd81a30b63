"""Train one of the scaler's networks from a seed. It needs PyTorch: pip install '.[train]'."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import torch
from tqdm import trange

from benchmarks.scaling.training.examples import MODES, Example, example
from benchmarks.scaling.training.model import Model

_BATCH = 16
# A picture costs more to draw than to learn from, so each is used about four times.
_NEW_PER_STEP, _FIRST, _KEPT = 4, 300, 6000
_RATE, _DECAY, _WARM_STEPS = 4e-3, 0.05, 60
# Apart from the seeds of the tests, the benchmarks and the calibration.
_STREAM = 100


def train(mode, steps, seed):
    torch.manual_seed(seed)
    rng = np.random.default_rng([_STREAM, seed])
    pool = [example(mode, rng) for _ in range(_FIRST)]

    def batch():
        chosen = [pool[i] for i in rng.choice(len(pool), _BATCH, replace=False)]
        return Example(*(torch.from_numpy(np.stack(part)) for part in zip(*chosen, strict=True)))

    model = Model(MODES[mode][0])
    model.losses(batch())
    inner = [matrix for key, matrix in model.matrices.items() if key in model.norms]
    rest = [p for p in model.parameters() if not any(p is matrix for matrix in inner)]
    optimisers = [
        torch.optim.Muon(inner, _RATE, _DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, _RATE, (0.9, 0.98), weight_decay=0, fused=True),
    ]
    totals = Counter()
    for step in trange(1, steps + 1, disable=None):
        pool = pool[-_KEPT:] + [example(mode, rng) for _ in range(_NEW_PER_STEP)]
        losses = model.losses(batch())
        sum(losses.values()).backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _RATE * min(
                step / _WARM_STEPS, 1, 1.5 * (1 - step / steps)
            )
            optimiser.step()
            optimiser.zero_grad()
        totals.update({name: loss.item() / 200 for name, loss in losses.items()})
        if step % 200 == 0:
            print(step, *(f"{name} {total:.3f}" for name, total in totals.items()), flush=True)
            totals.clear()
    return model.weights()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=MODES)
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("receiver/scaling"), metavar="DIR")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    weights = train(arguments.mode, arguments.steps, arguments.seed)
    np.savez_compressed(arguments.out / f"{arguments.mode}.npz", **weights)


if __name__ == "__main__":
    main()
