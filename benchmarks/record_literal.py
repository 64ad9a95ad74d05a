"""Record the 40 iterations of the literal path once for each scene: 15 to 40 minutes each.

A test holds the records of ``unchanged=True``, the same steps with fast linear algebra, to these.
"""

import sys

from measure import RESULTS

import loglrtr
from loglrtr._toolbox.files.atomic import write_json
from loglrtr.experiments.lab import FORMAT, environment, plain
from loglrtr.experiments.paper import CAVE
from loglrtr.experiments.trials import Trial, load_scene


def record(name: str) -> None:
    scene, digest = load_scene(name, True)
    trial = Trial(name, "loglrtr", name, dict(loglrtr.LITERAL), trace=True)
    found = trial.run(scene)[2]
    del found["bands"]
    head = {"format": FORMAT, "trial": trial.plain(), "data": digest}
    write_json(RESULTS / "literal" / f"{name}.json", head | environment() | plain(found))


if __name__ == "__main__":
    for name in sys.argv[1:] or CAVE:
        record(name)
