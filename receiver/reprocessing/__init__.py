"""Many recordings and ionograms at once.

`inputs` lists them, `runs` joins consecutive files, `work` does one, `runners` share them out, and
the `journal` remembers which are done.
"""
