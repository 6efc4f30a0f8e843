"""From named parameters to a `System`, and from there to ln L.

A fit has parameters from four sides: the halo, the components beside it, the cosmology, and each
likelihood. This folder gives them one set of names, and builds what they describe.

- `names.py`: which declarations are one parameter, and what the others are called.
- `halo.py`: a halo whose mass and concentration, or whose profile's own parameters, are free.
- `components.py`: other mass beside the halo.
- `contraction.py`: the pull of that mass on the halo.
- `cosmology.py`: the parameters of the cosmology and of the particle.
- `concentration.py`: a prior on the concentration that follows those.
- `joint.py`: `Model`, which joins them.
- `arguments.py`: the arguments of a `Posterior`, from which its `Model` is built.

One evaluation is ``system = model.system(values)``, then ``model.log_likelihood(system, wanted)``.
The values are floats of shape (n, 1), so a whole ensemble of walkers takes one call.
"""
