"""The numbers that the paper prints. None of them is a measurement of ours."""

METRICS = "psnr", "ssim", "ergas", "sam", "uiqi"
BASELINES = "cstf", "ctrf", "fstrd"
METHODS = *BASELINES, "loglrtr"
#: Baselines that readers of the field expect, and that the paper does not have.
ADDED = "cnmf", "hysure"
CAVE = "flowers", "superballs", "peppers"

#: Tables 2 and 3, by scene and method, in the order of METRICS.
PUBLISHED = {
    ("pavia", "cstf"): (39.462, 0.963, 1.605, 3.119, 0.983),
    ("pavia", "ctrf"): (39.797, 0.971, 1.555, 2.922, 0.986),
    ("pavia", "fstrd"): (40.272, 0.973, 1.468, 2.717, 0.987),
    ("pavia", "loglrtr"): (41.035, 0.977, 1.346, 2.472, 0.989),
    ("flowers", "cstf"): (42.640, 0.963, 1.445, 14.350, 0.718),
    ("flowers", "ctrf"): (41.934, 0.952, 3.995, 18.832, 0.682),
    ("flowers", "fstrd"): (43.867, 0.971, 1.210, 11.979, 0.728),
    ("flowers", "no spectral LTNN"): (44.172, 0.973, 1.162, 11.586, 0.733),
    ("flowers", "no spatial LTNN"): (44.148, 0.971, 1.210, 12.091, 0.729),
    ("flowers", "loglrtr"): (44.557, 0.976, 1.127, 10.839, 0.746),
    ("superballs", "cstf"): (43.809, 0.970, 1.780, 9.424, 0.762),
    ("superballs", "ctrf"): (43.088, 0.959, 1.995, 12.000, 0.753),
    ("superballs", "fstrd"): (44.690, 0.972, 1.619, 8.948, 0.765),
    ("superballs", "no spectral LTNN"): (45.196, 0.975, 1.497, 8.404, 0.781),
    ("superballs", "no spatial LTNN"): (45.269, 0.975, 1.504, 8.571, 0.770),
    ("superballs", "loglrtr"): (45.458, 0.976, 1.474, 8.546, 0.791),
    ("peppers", "cstf"): (43.754, 0.974, 1.466, 8.557, 0.799),
    ("peppers", "ctrf"): (42.305, 0.959, 1.782, 11.876, 0.760),
    ("peppers", "fstrd"): (45.596, 0.984, 1.247, 6.687, 0.842),
    ("peppers", "loglrtr"): (46.317, 0.986, 1.101, 6.110, 0.850),
}

#: The bands of Figs. 3 to 6, counted from 1.
FALSE_COLOUR = {
    "pavia": (83, 38, 34),
    "flowers": (28, 12, 5),
    "superballs": (29, 13, 5),
    "peppers": (29, 13, 5),
}


def published(scene: str, method: str, metric: str = "psnr") -> float:
    """Return one of the paper's scores, or NaN where it has none."""
    scores = PUBLISHED.get((scene, method))
    return scores[METRICS.index(metric)] if scores else float("nan")
