"""The published profiles, one to a file, grouped by what they describe.

Each gives its density and whatever closed forms it has; `Profile` computes the rest.

- ``cusps``: haloes of cold dark matter. Start with ``cusps/nfw.py``.
- ``cores``: haloes whose centre feedback or self-interaction has flattened.
- ``fuzzy``: the soliton of fuzzy dark matter, alone and inside a halo.
- ``baryons``: stars, gas and black holes, as spheres.
- ``bases``: base classes that several of these share.
- ``tabulated.py``: a profile interpolated from the user's table.
"""
