"""Stars, gas and black holes as spheres: tracers of a halo, or mass added to it.

- ``plummer.py``, ``hernquist.py``: closed forms for dwarf spheroidals and for bulges.
- ``exponential.py``, ``sersic.py``: the spheres whose projections follow those laws.
- ``point_mass.py``: a black hole.
- ``shells.py``: the shells that give a tabulated circular velocity. Not public.
"""
