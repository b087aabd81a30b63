"""Many recordings and ionograms at once: `inputs` lists, `work` does one, `runners` share them out,
and the `journal` remembers which are done."""
