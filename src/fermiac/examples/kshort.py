"""The efficiency for K0S → π⁺π⁻ in a tracker that covers the central 90% of the solid angle."""

import sys

from fermiac import events as ev

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**7
study = ev.Study(
    ev.Source(
        "K(S)0", momentum=ev.Spectrum("p^-2", ("0.2 GeV", "5 GeV")), cos_theta="1 + cos_theta^2"
    ),
    "K(S)0 -> pi+ pi-",
    detector=ev.Detector(
        tracking=ev.Tracking(
            max_cos_theta=0.9, sigma_curvature="0.01 / GeV", sigma_phi="2 mrad", sigma_tan_dip=0.003
        )
    ),
    cuts={
        "vertex": "1 cm < parent.flight < 10 cm",
        "tracks": "tracked",
        "mass": "abs(reco.mass - parent.mass) < 5 MeV",
    },
)
result = study.run(n, rng=1)
print(f"K0S → π⁺π⁻, in {result.timing['seconds']:.1f} s", result, sep="\n", end="\n\n")
print(study.event(0, rng=1))
