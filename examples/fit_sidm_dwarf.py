"""Self-interacting dark matter in the dwarf UGC 6667: is its core still growing, or collapsing?"""

import numpy as np
from common import data_argument, save

import phantom_astro as pa

sparc = pa.SPARC(data_argument("PATH holds SPARC; `phantom-astro download-sparc` fetches it."))
fit = pa.RotationCurveFitter(sparc["UGC06667"], "sidm").run(seed=1)
print(fit, end="\n\n")

# One core density belongs to two phases, so each mode is summarised on its own.
late = fit.samples["tau"] > 0.3
for label, rows in (("growing", ~late), ("collapsing", late)):
    sigma = np.median(fit.samples["cross_section"][rows])
    print(f"{label}: {rows.mean():.0%} of the posterior, at about {sigma:.2f}")
save(fit.corner(parameters=["M200", "concentration", "cross_section"])[0, 0].figure)
