"""Haloes of cold dark matter, whose density keeps rising towards the centre.

- ``nfw.py``: the standard halo. Many other profiles reuse its functions, so read it first.
- ``gnfw.py``: NFW with a free inner slope.
- ``truncated.py``: NFW with a smooth edge and a finite mass.
- ``einasto.py``: a slope that is a power of the radius.
- ``dk14.py``: Einasto with the steepening at splashback and the matter outside.
"""
