"""The kernel's account of the clock, filled in by C code that uses the system's own header."""

import ctypes
import subprocess

import pytest

from timing.host import HostClock

KERNEL = """
#include <string.h>
#include <sys/timex.h>
int scene;
int adjtimex(struct timex *state) {
    if (state->modes) return -1;
    memset(state, 0, sizeof *state);
    switch (scene) {
    case 0: state->status = STA_UNSYNC; return TIME_ERROR;
    case 1: state->status = STA_INS; state->esterror = 200; state->maxerror = 9000; return TIME_INS;
    case 2: state->status = STA_PLL | STA_NANO; state->offset = -300000000; return TIME_OK;
    default: state->status = STA_PLL; state->offset = 50000; return TIME_OK;
    }
}
"""


def test_the_bound_follows_the_kernel_and_includes_what_is_still_being_slewed(
    tmp_path, monkeypatch
):
    command = ["gcc", "-xc", "-", "-shared", "-fPIC", "-o", tmp_path / "kernel.so"]
    subprocess.run(command, input=KERNEL.encode(), check=True)
    kernel = ctypes.CDLL(tmp_path / "kernel.so")
    monkeypatch.setattr(ctypes, "CDLL", lambda _: kernel)
    found = []
    for scene in range(4):
        ctypes.c_int.in_dll(kernel, "scene").value = scene
        found.append(HostClock().discipline())
    assert [entry.uncertainty_s for entry in found] == pytest.approx([None, 0.009, 0.4, 0.15])
    assert [entry.leap_announced for entry in found] == [False, True, False, False]
