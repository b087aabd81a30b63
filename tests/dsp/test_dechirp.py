import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.dechirp import Reference, dechirp, make_plan
from dsp.dechirp.plan import lowpass_response


def plain(signal, first_index, turns, decimation, outputs):
    """Mix every sample in float64, then filter."""
    n = np.arange(signal.shape[1])
    mixed = signal * np.exp(-2j * np.pi * np.polyval(turns, n))
    taps = [lowpass_response((first_index + n) / decimation - j) / decimation for j in outputs]
    return mixed @ np.transpose(taps)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    sample_rate_hz=st.sampled_from([12e3, 768e3, 1e7 / 3, 8e6, 25e6, 64.8e6]),
    rates=st.lists(st.floats(25e3, 1e6), min_size=1, max_size=2),
    copies=st.sampled_from([1, 7]),
    half_band_hz=st.floats(250, 3000),
    shape=st.tuples(st.integers(1, 2), st.integers(1, 90_000), st.integers(1, 2)),
    dtype=st.sampled_from([np.int8, np.int16, np.float32]),
    first_index=st.integers(0, 2**40),
    cuts=st.lists(st.floats(0, 1), max_size=4),
    seed=st.integers(0, 1000),
)
def test_kernels_agree_with_float64_whatever_the_blocks(
    sample_rate_hz, rates, copies, half_band_hz, shape, dtype, first_index, cuts, seed
):
    rng = np.random.default_rng(seed)
    samples = rng.integers(-128, 128, shape).astype(dtype)
    signal = samples @ np.array([1, 1j][: shape[2]])
    plans = [make_plan(sample_rate_hz, rate, half_band_hz) for rate in rates] * copies
    sweeps = [
        np.array([rate / 2 / sample_rate_hz**2, rng.uniform(-0.5, 0.5), rng.random()])
        for rate in rates * copies
    ]
    edges = sorted({0, shape[1], *(int(cut * shape[1]) for cut in cuts)})
    totals = [{} for _ in sweeps]
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        references = [
            Reference(plan, np.polyval(t, start) % 1, t[1] + 2 * t[0] * start, t[0])
            for plan, t in zip(plans, sweeps, strict=True)
        ]
        results = dechirp(samples[:, start:stop], first_index + start, references)
        for total, (first, values) in zip(totals[-2:], results[-2:], strict=True):
            for j, value in enumerate(values.T, first):
                total[j] = total.get(j, 0) + value

    for total, plan, turns in zip(totals[-2:], plans[-2:], sweeps[-2:], strict=True):
        outputs = rng.choice(list(total), 4)
        whole, part = divmod(first_index, plan.decimation)
        expected = plain(signal, part, turns, plan.decimation, outputs - whole)
        typical = 100 * np.sqrt(min(shape[1], plan.decimation)) / plan.decimation
        assert np.abs(np.transpose([total[j] for j in outputs]) - expected).max() < 3e-6 * typical


@pytest.mark.parametrize("sweeps", [1, 8])
def test_a_carrier_anywhere_else_in_the_band_is_120_db_down(sweeps):
    plan = make_plan(25e6, 100e3, 250)
    n = np.arange(800_000)
    reference = Reference(plan, 0.0, 0.1, 100e3 / 2 / 25e6**2)
    node_rate = 1 / plan.node_spacing
    for offset in (node_rate, -node_rate, 2.5 * node_rate, 17 * node_rate, 0.31):
        carrier = np.exp(2j * np.pi * (0.10006 + offset) * n)
        samples = np.stack([carrier.real, carrier.imag], -1)[None].astype(np.float32)
        first, values = dechirp(samples, 0, [reference] * sweeps)[0]
        settled = values[0, 11 - first : len(n) // plan.decimation - 10 - first]
        assert 20 * np.log10(np.abs(settled).max()) < -120


def test_the_lowpass_filter_is_flat_where_cells_lie():
    response = np.abs(np.fft.rfft(lowpass_response(np.arange(-640, 641) / 64) / 64, 2**16))
    frequency = np.fft.rfftfreq(2**16, 1 / 64)
    assert np.abs(response[frequency <= 0.25] - 1).max() < 1e-6
    assert response[frequency >= 0.75].max() < 10 ** (-130 / 20)
