"""Train the scaler's networks, on simulated pictures only: python -m benchmarks.scaling.training

ionosphere -> vertical or oblique (echoes) -> instrument (a picture) -> model (fitted by PyTorch)

The numbers in the first four are ranges to draw from, wide enough to hold what real instruments
and ionospheres do. `python -m benchmarks.scaling --gallery FILE` draws both side by side.
"""
