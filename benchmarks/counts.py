"""The cost of a step of the SDSS counts with the table, beside that of the table alone.

XCLENS_DATA=... python benchmarks/counts.py
"""

import time
from pathlib import Path

import numpy as np
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file

STEPS, REPEATS = 200, 7


def step_time(model, names) -> float:
    """The best mean over several runs, in ms, of a step that changes the parameters ``names``."""
    rng, sampled = np.random.default_rng(0), list(model.parameterization.sampled_params())
    start = model.prior.reference(random_state=rng)
    moved = np.isin(sampled, names) * start
    times = []
    for _ in range(REPEATS):
        points = start + 1e-3 * moved * rng.standard_normal((STEPS, len(start)))
        began = time.perf_counter()
        logposts = [model.logposterior(point).logpost for point in points]
        times.append((time.perf_counter() - began) / STEPS * 1e3)
        assert np.isfinite(logposts).all()
    return min(times)


def main() -> None:
    info = yaml_load_file(str(Path(__file__).parents[1] / "yaml" / "sdss_counts.yaml"))
    model = get_model(info)
    names = list(model.parameterization.sampled_params())
    every, nuisance = step_time(model, names), step_time(model, [n for n in names if n.startswith("counts_")])

    empty = {"external": lambda _self: 0.0, "requires": model.likelihood["xclens.ClusterCounts"].get_requirements()}
    params = {name: info["params"][name] for name in ("omegam", "sigma8", "H0", "ombh2", "ns", "mnu", "omch2")}
    table = step_time(get_model({"theory": info["theory"], "likelihood": {"empty": empty}, "params": params}), names)
    print(f"A step in every parameter:       {every:.2f} ms (target: at most 5 ms), {every / table:.1f} x the table's")
    print(f"A step in the counts' own only:  {nuisance:.2f} ms")
    print(f"The table, an empty likelihood:  {table:.2f} ms")


if __name__ == "__main__":
    main()
