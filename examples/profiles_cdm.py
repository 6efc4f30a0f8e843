"""The four CDM profiles of one cluster, against colossus."""

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
from common import ratio_figure, save, use_colossus

import phantom_astro as pa
from phantom_astro.units import Msun_h, kpc_h

cosmo = pa.Cosmology.from_name("Planck18")
use_colossus(cosmo).interpolation = False
from colossus.halo.profile_composite import compositeProfile  # noqa: E402

with_h = cu.with_H0(cosmo.H0)
halo = pa.Halo(1e14 * Msun_h, cosmo=cosmo, mdef="200c", concentration=5)
r = np.geomspace(0.01, 10, 200) * halo.radius
figure, (main,), (ratio,) = ratio_figure()

for key, label, style in [
    ("nfw", "NFW", "-"),
    ("hernquist", "Hernquist", "--"),
    ("einasto", "Einasto", "-."),
    ("dk14", "DK14 with its outer term", ":"),
]:
    density = halo.profile(key).density(r)
    outer = ["mean", "pl"] if key == "dk14" else []
    peer = compositeProfile(key, outer, M=1e14, c=5, z=0.0, mdef="200c", norm=1.0, slope=1.5)
    expected = peer.density(r.to_value(kpc_h, with_h))
    ours = density.to_value(Msun_h / kpc_h**3, with_h)
    main.loglog(r.to_value(u.Mpc), density, style, lw=2, label=label)
    ratio.plot(r.to_value(u.Mpc), 100 * (ours / expected - 1), style, lw=2)

main.axhline(cosmo.matter_density(0).value, color="0.7", lw=0.8)
main.text(0.011, 1.3 * cosmo.matter_density(0).value, "mean density", color="0.35")
main.set(ylabel=r"$\rho$ [$M_\odot$ kpc$^{-3}$]", ylim=(1, 3e8))
main.set_title(r"$M_{200c} = 10^{14}\,M_\odot/h$, $c = 5$, $z = 0$")
main.legend()
ratio.set(xlabel="$r$ [Mpc]", ylabel="difference from\ncolossus [%]", ylim=(-0.01, 0.01))
save(figure)
