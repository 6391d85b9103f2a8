"""Splitting against roulette, behind a thick shield."""

import sys
import warnings

from matplotlib import pyplot

import fermiac as fm
from fermiac import transport as tr

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**6
warnings.simplefilter("ignore", fm.ReliabilityWarning)  # each line says whether it is ok
fog = tr.Material(absorption="0.5 / cm", scattering="0.5 / cm")


def study(growth=1, **options):
    layers = [
        tr.Volume(f"layer {k}", tr.Slab((10 * k, 10 * k + 10)), fog, importance=growth**k)
        for k in range(10)
    ]
    through = {"through": tr.Tally("escape", where="uz > 0")}
    return tr.Study(tr.Source("light", direction="z"), layers, through, **options)


studies = {
    "analogue": study(),
    "capture and roulette": study(implicit_capture=True),  # saves time where weights are low
    "splitting": study(growth=2.5),  # spends it where the answer is
    "weight windows": study(windows="auto"),  # does both
}
merits = {}
for name, own in studies.items():
    result = own.run(n, rng=1)
    merits[name] = 1e6 / (result.steps * result.statistics["through"]["relative_error"] ** 2)
    print(f"{name:21} {result.estimates['through']}, merit {merits[name]:.3g}, ok: {result.ok}")

ax = pyplot.subplots(layout="constrained")[1]
ax.barh(list(merits), list(merits.values()), log=True)
ax.set(xlabel="1 / (relative error² × million steps)")
pyplot.show()
