"""The literal algorithm beside the default one, on the paper's three CAVE scenes."""

import time

import numpy as np
from measure import RESULTS, apart, fuse, report

import loglrtr
from loglrtr.metrics import psnr

SCENES = "flowers", "superballs", "peppers"


def gemm_rate(dtype: type) -> float:
    """Return the operations a second of this computer's best matrix product."""
    matrix, times = np.ones((2000, 2000), dtype), []
    for _ in range(5):
        started = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - started)
    return 2 * 2000**3 / min(times)


def operations(literal: bool, rows: int = 512, seen: int = 64, order: int = 1500) -> float:
    """Count the large matrix products of one iteration, over both spatial cores."""
    product = 2 * (rows + seen) * order**2
    if literal:  # Ten solves, each a residual and 30 steps.
        return 2 * 10 * 31 * product
    # Six preconditioned steps, the Gram matrices, and two Cholesky factors.
    return 2 * (6.5 * product + 2 / 3 * order**3)


def compare(name: str, rates: dict[str, float]) -> dict[str, str]:
    from loglrtr.experiments.lab import Lab, read_record

    lab = Lab("speed", False, RESULTS, True)
    truth = loglrtr.datasets.load(name).data
    pair = loglrtr.simulate(truth)
    recorded = read_record(RESULTS / "literal" / f"{name}.json")["history"]["psnr"]

    slow, seconds, slow_mb = apart(fuse, pair, preset=name, **{**loglrtr.LITERAL, "iterations": 2})
    if abs(psnr(truth, slow.image) - recorded[1]) > 0.02:
        raise SystemExit(f"The literal record of {name} is stale. Run record_literal.py {name}.")
    slow_step = slow.history[1].seconds
    literal = seconds + (len(recorded) - 2) * slow_step

    fast, seconds, fast_mb = apart(fuse, pair, preset=name)
    steps = [step.seconds for step in fast.history]
    traced = lab.run(lab.trial(name, "loglrtr", iterations=40, trace=True))["history"]["psnr"]
    if abs(psnr(truth, fast.image) - traced[len(steps) - 1]) > 0.05:
        raise SystemExit(f"The default run on {name} differs from its record. Run: make reproduce")
    # The first iteration from which the default run stays level with the literal one's end.
    behind = [k for k, score in enumerate(traced[: len(steps)], 1) if score < recorded[-1] - 0.05]
    needed = max(behind, default=0) + 1
    if needed > len(steps):
        raise SystemExit(f"The default run does not reach the literal PSNR on {name}.")
    level = seconds - sum(steps[needed:])
    shares = (
        operations(True) / slow_step / rates["float64"],
        operations(False) / np.median(steps) / rates["float32"],
    )
    return {
        "Literal: PSNR after 40 iterations (dB)": f"{recorded[-1]:.2f}",
        "Literal: one iteration (s)": f"{slow_step:.1f}",
        "Literal: start and 40 iterations (s)": f"{literal:.0f}",
        "Default: iterations to within 0.05 dB of that": str(needed),
        "Default: time until then, start included (s)": f"{level:.1f}",
        "Times sooner": f"{literal / level:.0f}",
        "Default: iterations until settled": str(len(steps)),
        "Default: PSNR when settled (dB)": f"{psnr(truth, fast.image):.2f}",
        "Default: whole run (s)": f"{seconds:.1f}",
        "Peak memory, literal and default (MB)": f"{slow_mb:.0f}, {fast_mb:.0f}",
        "Share of the GEMM rate, literal and default": "{:.0%}, {:.0%}".format(*shares),
    }


if __name__ == "__main__":
    rates = {dtype.__name__: gemm_rate(dtype) for dtype in (np.float32, np.float64)}
    print(", ".join(f"GEMM in {name}: {rate / 1e9:.0f} GFLOP/s" for name, rate in rates.items()))
    found = {name.title(): compare(name, rates) for name in SCENES}
    lines = found["Flowers"]
    report("speed", [{"": line} | {name: found[name][line] for name in found} for line in lines])
