"""The web page: an ordinary subscriber that shows what it hears.

    feed -> board <- archive          browser -> guard -> routes -> board, archive

Only `server`, `routes`, `guard` and `metrics` need the `web` extra.
"""
