"""MCMC fits of a SPARC dwarf with a cusp, a core and a soliton, and which the data prefer."""

import matplotlib.pyplot as plt
from common import data_argument, save

import phantom_astro as pa

sparc = pa.SPARC(data_argument("PATH holds SPARC; `phantom-astro download-sparc` fetches it."))
curve = sparc["DDO154"]

fits = [
    pa.RotationCurveFitter(curve, model).run(seed=1) for model in ("nfw", "dc14", "soliton_nfw")
]
print(fits[-1], end="\n\n")
pa.compare_fits(fits).pprint_all()

figure, axes = plt.subplots(
    2, 3, sharex=True, sharey="row", height_ratios=(3, 1), figsize=(13, 5), layout="constrained"
)
for fit, pair in zip(fits, axes.T, strict=True):
    fit.plot(pair)
save(figure)
save(fits[-1].corner(parameters=["M200", "concentration", "m22", "r_c"])[0, 0].figure, "_corner")

scan = pa.scan_m22([sparc[name] for name in ("DDO154", "UGCA442", "NGC3109", "F583-1")])
print(scan)
save(scan.plot().figure, "_m22")
