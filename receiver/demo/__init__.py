"""The simulated stations of `ionosonde demo`."""
