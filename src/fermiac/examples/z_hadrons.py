"""Hadronic decays of the Z in Pythia, beside what LEP measured. It needs the extra `pythia`."""

import sys

from fermiac import events as ev

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**4
MEASURED = {
    "charged multiplicity": "20.91 ± 0.22 (ALEPH, Phys. Rept. 294)",
    "1 - thrust": "0.0667 ± 0.0007 (OPAL, Eur. Phys. J. C40, 287)",
}
SETTINGS = """
WeakSingleBoson:ffbar2gmZ = on
23:onMode = off
23:onIfAny = 1 2 3 4 5
PDF:lepton = off  ! the measurements are corrected for initial-state radiation
"""

study = ev.Study(
    ev.Pythia(SETTINGS, beams="ee", energy=91187.6),
    means={"charged multiplicity": "count(charged)", "1 - thrust": "1 - thrust()"},
)
result = study.run(n, rng=1)
for name, measured in MEASURED.items():
    print(f"{name:21} Pythia {result.estimates[name]!s:19} measured {measured}")
