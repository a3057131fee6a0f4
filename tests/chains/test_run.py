import pickle
from pathlib import Path

import cobaya
import numpy as np
import pytest
from toy_runs import gaussian_input, write_run

from xclens.chains.run import load_run
from xclens.errors import InputError


def normal(size=2000, seed=0):
    return {"x": np.random.default_rng(seed).normal(size=size)}


@pytest.mark.parametrize(
    ("sampler", "chains", "kept"),
    [("mcmc", 1, 1600), ("mcmc", 2, 2800), ("xclens.Emcee", 4, 8000), ("polychord", 1, 2000)],
)
def test_burn_in_suits_the_sampler(tmp_path, sampler, chains, kept):
    prefix = write_run(tmp_path / "run", [normal(seed=i) for i in range(chains)], sampler=sampler)
    run = load_run(prefix)
    assert run.samples.numrows == kept and run.converged
    assert load_run(prefix, burn_in=0.5).samples.numrows == 1000 * chains


@pytest.mark.parametrize("ending", ["", ".", ".1.txt", ".updated.yaml"])
def test_any_file_of_the_run_names_it_and_neighbours_stay_out(tmp_path, ending):
    write_run(tmp_path / "z0.3", [normal()])
    write_run(tmp_path / "z0.3.post.a", [normal(50)])
    write_run(tmp_path / "z0_3", [normal(50)])
    assert load_run(f"{tmp_path}/z0.3{ending}").samples.numrows == 1600


@pytest.mark.parametrize("ending", ["", "/", "/1.txt"])
def test_a_run_may_be_a_folder(tmp_path, ending):
    write_run(tmp_path / "run", [normal()])
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(path.name.removeprefix("run.")))
    assert load_run(f"{tmp_path}{ending}").samples.numrows == 1600


def test_a_wrong_prefix_lists_the_runs_nearby(tmp_path):
    write_run(tmp_path / "lowz", [normal()])
    with pytest.raises(InputError, match=r"no run with the prefix .*low:.*runs there are: .*lowz"):
        load_run(tmp_path / "low")


def test_a_run_without_samples_is_explained(tmp_path):
    prefix = write_run(tmp_path / "run", [normal(0)])
    with pytest.raises(InputError, match="no samples"):
        load_run(prefix)


@pytest.mark.parametrize("cut", [1, 5, 40])
def test_an_unfinished_last_line_is_left_out_and_the_file_left_alone(tmp_path, cut):
    prefix = write_run(tmp_path / "run", [normal()])
    chain = tmp_path / "run.1.txt"
    chain.write_bytes(torn := chain.read_bytes()[:-cut])
    assert load_run(prefix, burn_in=0).samples.numrows == 1999
    assert chain.read_bytes() == torn


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [(9, "1 2 x", "line 10"), (9, "1 2", "line 10"), (9, "-1 2 3", "weights"), (0, "1 2 3", "not a Cobaya chain")],
)
def test_damage_is_named(tmp_path, line, text, message):
    prefix = write_run(tmp_path / "run", [normal()])
    lines = (tmp_path / "run.1.txt").read_text().split("\n")
    lines[line] = text
    (tmp_path / "run.1.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match=rf"run\.1\.txt.*{message}"):
        load_run(prefix)


def test_a_derived_parameter_with_nan_does_not_spoil_the_others(tmp_path):
    chain = normal() | {"bad": np.append(np.ones(1999), np.nan), "constant": np.ones(2000)}
    run = load_run(write_run(tmp_path / "run", [chain], priors={"x": (-9, 9)}))
    assert run.samples.getParamNames().list() == ["x"] and "bad" in run.notes[0]
    assert run.samples.std("x") == pytest.approx(1, abs=0.05)


def test_a_tempered_chain_is_cooled(tmp_path):
    x = np.sqrt(2) * normal(20000)["x"]
    run = load_run(write_run(tmp_path / "run", [{"minuslogpost": x**2 / 4, "x": x}], options={"temperature": 2}))
    assert run.samples.std("x") == pytest.approx(1, abs=0.02)


def test_neither_pickles_nor_yaml_tags_are_run(tmp_path):
    marker = tmp_path / "marker"

    class Touch:
        def __reduce__(self):
            return Path.touch, (marker,)

    prefix = write_run(tmp_path / "run", [normal()])
    for ending in ("updated.dill_pickle", "py_mcsamples"):
        (tmp_path / f"run.{ending}").write_bytes(pickle.dumps(Touch()))
    with (tmp_path / "run.updated.yaml").open("a") as file:
        file.write(f"extra: !!python/object/apply:os.mkdir ['{marker}']\n")
    before = set(tmp_path.iterdir())
    assert load_run(prefix).converged
    assert set(tmp_path.iterdir()) == before


def test_burn_in_is_dropped_once_across_cobaya_post(tmp_path):
    prefix = str(tmp_path / "run")
    cobaya.run(gaussian_input(prefix, "mcmc", max_samples=200))
    for source, suffix, skip in ((prefix, "all", 0), (prefix, "half", 0.5), (f"{prefix}.post.half", "again", 0)):
        added = {"likelihood": {suffix: "lambda x: 0 * x"}}
        cobaya.post({"output": source, "post": {"suffix": suffix, "skip": skip, "add": added}})
    sizes = [len(load_run(f"{prefix}.post.{suffix}").weights) for suffix in ("all", "half", "half.post.again")]
    assert sizes == [160, 100, 100]
