"""Haloes with a flattened centre.

- ``pseudo_isothermal.py``, ``burkert.py``, ``lucky13.py``: shapes chosen to fit rotation curves.
- ``core_nfw.py``, ``dc14.py``: NFW haloes reshaped by supernova feedback, from simulations.
- ``sidm.py``: a core that self-interaction first grows and then collapses.
"""
