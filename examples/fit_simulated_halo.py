"""The boson mass of a simulated fuzzy halo: by the window scan, and with two kinds of noise."""

from common import data_argument, save

import phantom_astro as pa

path = data_argument(
    "PATH is a table of radius and density with their units in its header, such as the halo of "
    "the disk-heating problem in https://github.com/gamer-project/gamer"
)
table = pa.read_density_profile(path)
print(pa.ProfileFitter.from_table(table, "soliton_nfw", name=path.name).scan(), end="\n\n")

# The interference pattern ties neighbouring bins together, which the first fit ignores.
for noise in ("independent", "correlated"):
    fit = pa.ProfileFitter.from_table(table, "soliton_nfw", noise=noise, name=path.name).run(seed=1)
    print(fit, end="\n\n")
save(fit.plot()[0].figure)
