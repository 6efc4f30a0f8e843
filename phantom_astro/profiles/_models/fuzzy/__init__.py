"""The soliton at the centre of a halo of fuzzy dark matter.

- ``soliton.py``: the usual fitting formula, and the scaling relations of every soliton.
- ``composite.py``: that soliton joined to an NFW envelope.
- ``ground_state.py``: the exact soliton, alone or in the potential of baryons.
- ``schrodinger_poisson.py``: the solver that finds it in such a potential.
- ``squeezed.py``: the composite whose soliton comes from that solver. Fits build it.
- ``added.py``: any halo with a soliton added to its density.
"""
