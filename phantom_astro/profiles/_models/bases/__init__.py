"""Base classes that several profiles share. None is a model of its own.

- ``scaled.py``: rho = rho_s g(r / r_s). A subclass writes g and its integrals without units.
- ``double_power.py``: a scaled profile with an inner slope, an outer slope and a transition.
- ``cored.py``: series for the centre of a cored profile, where its closed forms lose digits.
"""
