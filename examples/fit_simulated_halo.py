"""The boson mass of a simulated fuzzy halo, by sampling and by the window scan."""

from common import data_argument, save

import phantom_astro as pa

path = data_argument(
    "PATH is a table of radius and density with their units in its header, such as the halo of "
    "the disk-heating problem in https://github.com/gamer-project/gamer"
)
table = pa.read_density_profile(path)
fitter = pa.ProfileFitter(table["r"], table["rho"], "soliton_nfw", name=path.name)
print(fitter.scan(), end="\n\n")

fit = fitter.run(seed=1)
print(fit)
save(fit.plot()[0].figure)
