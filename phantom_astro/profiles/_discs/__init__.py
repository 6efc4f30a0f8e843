"""Discs of stars and gas: axisymmetric mass, and the circular velocity in its mid-plane.

A disc is not a `Profile`. Its pull does not follow from the mass inside a radius, and inside a
central hole it even points outwards. So its kernel is V^2, which may be negative.

- ``base.py``: `Disk`, the public methods, and the average over spheres that contraction needs.
- ``miyamoto_nagai.py``: a disc that is all closed forms.
- ``layered.py``: any surface density times exp(-|z| / height), by two Hankel transforms.
- ``table.py``: interpolates those in radius and height, fast enough for a fit.
- ``exponential.py``, ``tabulated.py``: the two such surface densities.
- ``records.py``: how a stored fit keeps a disc.

``disk.circular_velocity(R)`` checks R and takes the signed root of ``disk._squared_speed``. A
rotation-curve fit adds that same kernel to the halo's G M / r.
"""
