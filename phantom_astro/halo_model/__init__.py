"""The non-linear clustering of matter, from the halo model (Cooray & Sheth 2002).

All matter is taken to lie in haloes, so that its power is that of pairs within one halo plus that
of pairs in two. `_model` gathers the ingredients and has the public methods, `_population` does the
integrals over mass at one redshift, and `_ringing` keeps them accurate at high k.

``HaloModel(cosmo)(k, z)`` builds one `Population` for each distinct z, and combines its two
integrals with the linear spectrum.
"""

from ._model import HaloModel

__all__ = ["HaloModel"]
