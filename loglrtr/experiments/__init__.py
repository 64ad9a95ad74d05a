"""The bench behind the experiment notebooks, which ship beside it in a wheel.

``lab`` runs and records the ``trials``, ``tuning`` searches for their parameters, and ``report``
formats them. ``paper`` has the published numbers and ``claims`` the verdicts on them. ``faults``
and ``sites`` supply pairs that are not the paper's. It needs the ``reproduce`` extra.
"""
