import itertools
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.io import savemat

import loglrtr
from loglrtr.experiments import _freshness as freshness
from loglrtr.experiments import _reproduce as pipeline
from loglrtr.experiments import _verdicts as verdicts
from loglrtr.experiments import claims, lab, trials, tuning
from loglrtr.experiments._measurements import labelled
from loglrtr.experiments._regions import region_errors
from loglrtr.experiments.lab import NOT_RUN, Lab
from loglrtr.experiments.paper import CAVE, METRICS, PUBLISHED

RESULTS = Path(__file__).parents[1] / "results"
SCENE = "indian_pines_visible"


@pytest.fixture
def bench(tmp_path):
    return Lab("test", True, tmp_path, False)


@pytest.fixture
def started(monkeypatch):
    """The trials that really run."""
    found, run = [], trials.Trial.run
    for method in "cubic", "ctrf":  # Run the tiny problems before the code is patched.
        freshness.behaviour(trials.Trial(SCENE, method))
    monkeypatch.setattr(trials.Trial, "run", lambda *a: found.append(a[0]) or run(*a))
    return found


def test_a_fresh_record_is_reused_and_other_parameters_are_not(bench, started):
    first = bench.run(bench.trial(SCENE, "ctrf"))
    assert bench.run(bench.trial(SCENE, "ctrf")) == first
    assert len(started) == 1
    assert bench.run(bench.trial(SCENE, "ctrf", lam=5.0))["scores"] != first["scores"]


@pytest.mark.parametrize(("part", "old"), [("behaviour", [0.5]), ("data", "old")])
def test_a_stale_record_runs_again(bench, started, part, old):
    trial = bench.trial(SCENE, "cubic")
    record = bench.run(trial)
    (bench.folder / "runs" / f"{trial.key}.json").write_text(json.dumps(record | {part: old}))
    assert bench.run(trial)[part] == record[part]
    assert len(started) == 2


def test_a_record_from_a_later_format_is_refused(tmp_path):
    (tmp_path / "record.json").write_text('{"format": 3}')
    with pytest.raises(ValueError, match="(?i)upgrade"):
        lab.read_record(tmp_path / "record.json")


def test_the_unseen_error_is_what_the_msi_cannot_explain_by_least_squares():
    scene = loglrtr.datasets.indian_pines()
    trial = trials.Trial("indian_pines", "loglrtr", options={"iterations": 2}, side=16, trace=True)
    truth, image, found = trial.run(scene)
    srf = trial.degrade(scene)[1].srf
    squares = np.linalg.lstsq(srf.T, (image - truth).reshape(-1, truth.shape[2]).T, rcond=None)[1]
    expected = np.sqrt(squares.sum() / truth.size)
    assert found["history"]["unseen_error"][-1] == pytest.approx(expected, rel=1e-4)


def test_the_search_finds_the_top(bench, monkeypatch):
    def run(trial):
        distance = np.log(trial.options["alpha"] / 3e-3) ** 2 + (trial.options["lam"] - 0.25) ** 2
        return {"scores": {"psnr": -distance + ("start" in trial.options)}}

    monkeypatch.setattr(bench, "run", run)
    best = tuning.tuned(bench, SCENE, "fstrd")
    assert (best["alpha"], best["lam"], best["start"]) == (3e-3, 0.25, "pca")


def test_the_interval_is_students(rng):
    values = rng.standard_normal(5)
    wanted = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert verdicts.Case("", values).interval() == pytest.approx(tuple(wanted))


@pytest.mark.parametrize(
    ("values", "direction", "size"),
    [
        ([0.9, 1.0, 1.1], "holds", "holds"),
        ([0.6, 0.65, 0.7], "holds", "cannot tell"),
        ([0.3, 0.31, 0.32], "holds", "contradicted"),
        ([-0.1, 0.3, 0.7], "cannot tell", "cannot tell"),
        ([0.0, 0.0, 0.0], "cannot tell", "contradicted"),
        ([-0.3, -0.31, -0.32], "contradicted", "contradicted"),
        ([0.9, 1.0], "not run", "not run"),
    ],
)
def test_each_verdict_and_its_mirror_image(values, direction, size):
    for sign in 1, -1:
        case = verdicts.Case("", sign * np.array(values), size=sign * 0.69, below=sign < 0)
        assert (case.verdict("direction"), case.verdict("size")) == (direction, size)


def test_a_claim_is_as_strong_as_its_weakest_scene_and_a_question_tells_them_apart():
    up, down, absent = (verdicts.Case("", np.array(v)) for v in ([1, 1, 1], [-1, -1, -1], []))
    assert verdicts.weakest([up, down, absent], "direction") == "contradicted"
    assert verdicts.weakest([up, absent], "direction") == "holds"
    assert verdicts.weakest([up, absent], "size") == ""
    assert verdicts.answer([down, verdicts.Case("", np.array([-1, 0, 1]))]) == "no"
    assert verdicts.answer([up, down]) == "it depends on the scene"
    assert [verdicts.answer([case, absent]) for case in (up, down, absent)] == [
        *("yes", "no", "not run")
    ]


def judged(bench, moved, luck=0.0):
    """Judge the paper's own Flowers as if we had measured it, with some methods moved in PSNR."""
    rows = []
    for seed, method in itertools.product(range(3), ("cstf", "ctrf", "fstrd", "loglrtr")):
        scores = dict(zip(METRICS, PUBLISHED["flowers", method], strict=True))
        scores["psnr"] += moved.get(method, 0) + luck * (seed - 1)
        record = {"scores": scores, "bands": {m: [scores[m]] for m in ("psnr", "uiqi")}}
        record["regions"] = dict.fromkeys(("all", "edges", "surfaces"), 1 / scores["psnr"])
        rows.append({"scene": "flowers", "method": method, "seed": seed, "record": record})
    tables = claims.judge(lambda name: pd.DataFrame(rows) if name == "table2" else bench.load(name))
    return {row["The paper says"]: (row["Direction"], row["Size"]) for row in tables["claims"]}


LEAD = "LogLRTR leads FSTRD in PSNR, by 0.69 dB or more."
LEVELS = {
    "loglrtr": "The same, with our initialisation, momentum and stopping rule.",
    "ctrf": "CTRF reaches its PSNR of Table 2.",
}


def test_the_papers_own_figures_bear_out_its_claims(bench):
    found = judged(bench, {"loglrtr": 0.001})
    assert found[LEAD] == ("holds", "holds")
    # The paper's 6.9 % is its 6.86 % on Flowers, rounded.
    assert found.pop("LogLRTR lowers FSTRD's ERGAS, by 6.9 % or more.")[0] == "holds"
    assert set().union(*found.values()) == {"holds", "not run", ""}


@pytest.mark.parametrize("method", LEVELS)
def test_all_methods_have_one_tolerance(bench, method):
    assert judged(bench, {method: -0.3})[LEVELS[method]] == ("", "holds")
    assert judged(bench, {method: -0.4})[LEVELS[method]] == ("", "contradicted")


def test_comparisons_are_paired_so_that_a_seeds_luck_cancels(bench):
    found = judged(bench, {"loglrtr": -0.3}, luck=1.0)
    assert found[LEAD] == ("holds", "contradicted")
    assert found[LEVELS["loglrtr"]] == ("", "cannot tell")


def test_regions_tell_an_error_on_an_edge_from_one_on_a_surface():
    truth = np.ones((40, 40, 2)) * np.where(np.arange(40) < 20, 0.1, 0.9)[:, None]
    on_edge, on_surface = truth.copy(), truth.copy()
    on_edge[:, 18:22] += 0.1
    on_surface[:, 22:] += 0.1
    assert region_errors(truth, on_edge) == pytest.approx(
        {"all": 0.01, "edges": 0.1, "surfaces": 0}
    )
    assert region_errors(truth, on_surface) == pytest.approx(
        {"all": 0.045, "edges": 0, "surfaces": 0.1}
    )


@pytest.mark.filterwarnings("ignore:The preset.s rank is too large")
def test_pavia_gets_its_rows_and_figures_once_its_file_is_there(tmp_path, monkeypatch, make_scene):
    """Run the notebooks' own code, small, with a made-up file in Pavia's layout."""
    start = Lab.__init__

    def with_pavia(self, name, *_):
        start(self, name, True, tmp_path, False)
        self.remote = ["pavia"]

    def execute(*names):
        trials.load_scene.cache_clear()
        for name in names:
            cells = json.loads(pipeline.notebook(name).read_text("utf-8"))["cells"]
            exec("\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code"), {})
        trials.load_scene.cache_clear()
        return (tmp_path / "tables" / "table2-pavia.json").read_text("utf-8")

    monkeypatch.setattr(Lab, "__init__", with_pavia)
    monkeypatch.setattr(tuning, "is_searched", lambda *_: False)
    monkeypatch.setenv("LOGLRTR_DATA", str(tmp_path))
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    assert NOT_RUN in json.dumps(json.loads(execute("table2")))

    cube = np.zeros((610, 340, 103), np.uint16)
    cube[:256, :256] = 8000 * make_scene(256, 256, 103)
    savemat(tmp_path / "PaviaU.mat", {"paviaU": cube})
    table = execute("table2", "figures", "rank")
    assert NOT_RUN not in table
    assert "LogLRTR, the paper's" in table
    assert {"scene-pavia", "fig1", "fig2"} <= {p.stem for p in (tmp_path / "figures").iterdir()}


def test_the_committed_records_were_made_by_this_code():
    used = [lab.read_record(RESULTS / f"{name}.json")["rows"] for name in pipeline.NAMES]
    runs = {row["run"] for rows in used for row in rows} - {None}
    records = {run: lab.read_record(RESULTS / "runs" / f"{run}.json") for run in runs}
    stale = [run for run, record in records.items() if not freshness.is_fresh(record)]
    assert runs
    assert not stale, "Run: loglrtr reproduce"


def test_the_committed_verdicts_follow_from_the_committed_records():
    for name, rows in claims.judge(Lab("claims", False, RESULTS, False).load).items():
        stored = lab.read_record(RESULTS / "tables" / f"{name}.json")
        assert stored["rows"] == [list(row.values()) for row in rows]


def test_no_method_would_gain_a_tenth_of_a_decibel_after_its_stop():
    """Chapter 9 says so."""
    runs = Lab("convergence", False, RESULTS, False).load("convergence").dropna(subset="stop")
    assert len(runs) >= 6
    for run in runs.itertuples():
        later = run.record["history"]["psnr"][int(run.stop) - 1 :]
        assert max(later) < later[0] + 0.1


def stored_table(name):
    table = lab.read_record(RESULTS / "tables" / f"{name}.json")
    return [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]


def test_the_readme_repeats_the_recorded_figures():
    readme = (RESULTS.parent / "README.md").read_text("utf-8")
    columns = dict.fromkeys(("cubic upsampling", "LogLRTR", "auto (ours)"), "table2")
    for column, name in (columns | {"PSNR": "unchanged"}).items():
        cells = (row[column].split()[0] for row in stored_table(name)[:3])
        assert f"| {' | '.join(cells)} |" in readme
    # Times vary from run to run, and the README rounds them.
    speed = {
        row.pop(""): np.median([*map(float, row.values())]) for row in stored_table("speed")[2:]
    }
    stated = re.search(r"about (\d+) times less.*?about (\d+).*?about (\d+)", readme, re.S)
    lines = "Times faster", "From the linear algebra", "From fewer iterations and ADMM steps"
    for figure, line in zip(stated.groups(), lines, strict=True):
        assert int(figure) == pytest.approx(speed[line], rel=0.3)


def test_the_fast_linear_algebra_follows_the_literal_algorithm():
    runs = Lab("unchanged", False, RESULTS, False).load("unchanged")
    for scene in CAVE:
        (fast,) = runs[(runs.scene == scene) & (runs.seed == 0)].record
        literal = lab.read_record(RESULTS / "literal" / f"{scene}.json")
        assert fast["history"]["psnr"][4:] == pytest.approx(
            literal["history"]["psnr"][4:], abs=0.05
        )


@pytest.mark.parametrize(
    ("experiment", "labels"),
    [
        ("table2", {"scene": "peppers", "method": "loglrtr", "seed": 0}),
        ("real", {"scene": "sjer", "method": "auto", "ratio": 2}),
    ],
    ids=["a whole CAVE scene", "a real pair"],
)
def test_a_record_behind_each_table_of_the_readme_is_recomputed(experiment, labels):
    (record,) = labelled(Lab(experiment, False, RESULTS, False).load(experiment), **labels).record
    trial = trials.Trial(**record["trial"])
    try:
        scene, _ = trials.load_scene(trial.scene, False)
    except loglrtr.DataUnavailableError:
        pytest.skip(f"{trial.scene} is not here")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", loglrtr.LoglrtrWarning)
        found = trial.run(scene)[2]
    assert found["scores"]["psnr"] == pytest.approx(record["scores"]["psnr"], abs=0.03)
    assert found["scores"]["sam"] == pytest.approx(record["scores"]["sam"], rel=0.01)


def test_the_readme_repeats_the_scores_on_real_pairs():
    readme = (RESULTS.parent / "README.md").read_text("utf-8")
    full = {(row["Site"], row["Method"]): row for row in stored_table("real-full")}
    rows = [row for row in stored_table("real") if row["Ratio"] == "2"]
    assert len(rows) == 3
    for row in rows:
        glp, auto = (full[row["Site"], method] for method in ("GLP", "auto (ours)"))
        cells = [row[column] for column in ("Site", "cubic upsampling", "GLP", "auto (ours)")]
        cells += [each["Withheld band (dB)"] for each in (glp, auto)]
        assert f"| {' | '.join(cells)} |" in readme
        assert float(glp["QNR"]) > float(auto["QNR"])
        if "NEON" in row["Site"]:
            stated = float(re.search(r"by only about (\S+) dB on NEON", readme)[1])
            lead = float(auto["Wald PSNR"]) - float(glp["Wald PSNR"])
            assert stated == pytest.approx(lead, abs=0.1)


@pytest.mark.parametrize(
    ("words", "fault"),
    [("a JPEG still costs", "tone curve and JPEG"), ("clipped highlights", "clipped highlights")],
)
def test_the_readme_repeats_what_a_fault_costs(words, fault):
    readme = " ".join((RESULTS.parent / "README.md").read_text("utf-8").split())
    runs = Lab("real", False, RESULTS, False).load("real")
    ours = labelled(runs, study="faults", variant="auto")
    psnr = ours.set_index(["scene", "fault"]).psnr
    losses = [psnr[scene, "none"] - psnr[scene, fault] for scene in CAVE]
    assert f"{words} {min(losses):.0f} to {max(losses):.0f} dB" in readme
