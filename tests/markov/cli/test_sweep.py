import csv

import pytest

from markov.studies.study import Study

RESULTS = ["p_empty", "mean_jobs", "batch_loss", "job_loss"]


def test_table_csv_and_plot(cli, tmp_path):
    table, picture = tmp_path / "t.csv", tmp_path / "t.svg"
    run = cli(
        "sweep", "lcfs_batch", "-c", "capacity=2", "--vary", "arrival_rate=1/3:1:3", "--csv", table, "--plot", picture
    )
    header, *rows = csv.reader(table.read_text().splitlines())
    assert (run.code, header, len(rows)) == (0, ["arrival_rate", *RESULTS], 3)
    assert float(rows[1][2]) == pytest.approx(476 / 883, rel=1e-12) and "0.53907134" in run.out
    assert "<svg" in picture.read_text()


def test_json_with_a_failed_point(cli):
    run = cli("sweep", "lcfs_batch", "--vary", "capacity=2,2.5", "--exact", "-m", "mean_jobs", "--json")
    good, bad = run.json["points"]
    assert good["results"]["mean_jobs"]["exact"] == "476/883"
    assert "whole number" in bad["error"] and "1 of 2 points failed" in run.err


@pytest.mark.parametrize("target", ["p_empty<0.5", "S=? [ jobs=0 ] <= 1/2"])
def test_the_inverse_question(cli, target):
    found = cli("sweep", "lcfs_batch", "--smallest", "capacity=1:100", "--target", target, "--json").json
    assert (found["value"], found["beyond"]) == (3, 2)


def test_an_interrupted_sweep_keeps_its_points(cli, tmp_path, monkeypatch):
    def at(self, varied, solve=Study.at):
        if varied["capacity"] == 3:
            raise KeyboardInterrupt
        return solve(self, varied)

    monkeypatch.setattr(Study, "at", at)
    assert cli("sweep", "lcfs_batch", "--vary", "capacity=1:5", "--csv", tmp_path / "t.csv").code == 130
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "give either --vary"),
        (["--vary", "capacity"], "NAME=FROM:TO:COUNT"),
        (["--vary", "capacty=1:2"], "Did you mean 'capacity'"),
        (["--vary", "capacity=1:2", "--vary", "capacity=3:4"], "twice"),
        (["--vary", "capacity=1:2", "--csv", "nowhere/t.csv"], "cannot write"),
        (["--vary", "capacity=1:2", "--plot", "t.bmp"], ".png"),
        (["--smallest", "capacity=1:9", "--target", "batch_loss"], "--target takes"),
        (["--smallest", "capacity=9:1", "--target", "batch_loss<1"], "lower end first"),
    ],
)
def test_bad_input(cli, args, message):
    run = cli("sweep", "lcfs_batch", *args)
    assert (run.code, run.out) == (2, "") and message in run.err


def test_solve_saves_a_picture(cli, tmp_path):
    (tmp_path / "m.csv").write_text("0.5,0.5\n0.25,0.75\n")
    for model in ("lcfs_batch", tmp_path / "m.csv"):
        assert cli("solve", model, "--plot", tmp_path / "p.png", "--json").json["states"] > 1
        assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "p.png").unlink()
