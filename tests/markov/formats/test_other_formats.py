"""Workbooks, binary arrays, compressed files, and the explicit files of PRISM and Storm."""

import gzip
import zipfile
from fractions import Fraction as F

import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

import markov
from markov import InputError, LimitError

P = np.array([[0.7, 0.3], [0.6, 0.4]])


def law(source, **options):
    return markov.load(source, **options).stationary(exact=True).probabilities


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_is_read_as_its_table(tmp_path):
    square = [["Machine"], [], [None, None, "up", "down"], [None, "up", 0.7, "3/10"], [None, "down", 0.6, 0.4]]
    edges = [["from", "to", "rate"], [1, 2, 1], [2, 1, 3]]
    assert law(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=square)) == [F(2, 3), F(1, 3)]
    both = workbook(tmp_path / "b.xlsx", square=square, edges=edges)
    assert law(f"{both}:edges") == [F(3, 4), F(1, 4)]
    with pytest.raises(InputError, match="square, edges"):
        law(both)
    with pytest.raises(InputError, match="cell B1 has never been calculated"):
        law(workbook(tmp_path / "c.xlsx", data=[[0.5, "=1-A1"], [1, 0]]), normalise=True)


def test_binary_arrays(tmp_path):
    np.save(tmp_path / "a.npy", P)
    np.savez(tmp_path / "b.npz", P=P, start=[1, 0])
    scipy.io.savemat(tmp_path / "c.mat", {"P": P, "n": 2, "about": "a chain"})
    scipy.io.savemat(tmp_path / "d.mat", {"P": sparse.csc_array(P)}, do_compression=True)
    scipy.io.savemat(tmp_path / "e.mat", {"P": P}, format="4")
    np.savetxt(tmp_path / "f.mat", P, fmt="%.7e")
    for path in list(tmp_path.iterdir()):
        (packed := path.with_name(f"{path.name}.gz")).write_bytes(gzip.compress(path.read_bytes()))
        assert law(path) == law(packed) == [F(2, 3), F(1, 3)]
    scipy.io.savemat(two := tmp_path / "two.mat", {"P": P, "Q": [[-1, 1], [3, -3]]})
    assert law(f"{two}:Q") == [F(3, 4), F(1, 4)]
    with pytest.raises(InputError, match="P, Q"):
        law(two)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[Trap()]]))
    with pytest.raises(InputError, match="no matrix that can be read"):
        law(tmp_path / "a.npy")


def test_what_unpacks_beyond_the_memory_limit_is_refused(tmp_path, cli):
    zeros = np.zeros((600, 600))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0," * 2**20))
    np.savez_compressed(tmp_path / "a.npz", zeros)
    scipy.io.savemat(tmp_path / "a.mat", {"P": zeros}, do_compression=True)
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", data=[[1]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", " " * 2**21)
    for path in tmp_path.iterdir():
        with pytest.raises(LimitError, match="unpacks to more than"):
            law(path, max_memory="1MB")
        assert cli("solve", path, "--max-memory", "1MB").code == 3


@pytest.mark.parametrize("name", ["a.csv.gz", "a.npy", "a.mat", "a.xlsx"])
def test_a_file_that_is_cut_short(tmp_path, name):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0.5,0.5\n1,0\n"))
    np.save(tmp_path / "a.npy", P)
    scipy.io.savemat(tmp_path / "a.mat", {"P": P}, do_compression=True)
    workbook(tmp_path / "a.xlsx", data=P.tolist())
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-12])
    with pytest.raises(InputError, match=name):
        law(tmp_path / name)


def files(folder, texts):
    for name, text in texts.items():
        (folder / name).write_text(text)
    return markov.load(folder / next(iter(texts)))


def test_reward_files(tmp_path):
    chain = files(
        tmp_path,
        {
            "m.tra": "2 3\n0 0 0.75\n0 1 0.25\n1 1 1\n",
            "m.lab": '0="init" 1="end"\n0: 0\n1: 1\n',
            "m1.srew": "2 1\n0 3\n",
            "m1.trew": "2 2\n0 0 1\n0 1 10\n",
            "m2.srew": '# Reward structure "time"\n# State rewards\n2 1\n0 1/2\n',
            "m3.tra": "",
            "m3.srew": "of another model",
        },
    )
    questions = 'R=? [ F "end" ]; R{"time"}=? [ F "end" ]; R{1}=? [ I=1 ]'
    assert list(chain.check_all(questions, exact=True).values()) == [4 * 3 + 3 + 10, 2, F(9, 4)]
    assert chain.check('R=? [ F "end" ]') == pytest.approx(25)
    with pytest.raises(InputError, match=r"m1\.trew: line 2: the chain has no such transition"):
        files(tmp_path, {"m.tra": "2 3\n0 0 0.75\n0 1 0.25\n1 1 1\n", "m1.trew": "2 1\n1 0 1\n"})


def test_storms_transitions_and_labels(tmp_path):
    texts = {"m.tra": "ctmc\n0 1 0.5\n1 2 0.25\n", "m.lab": "#DECLARATION\ninit a b\n#END\n0 init\n2 a b\n"}
    assert files(tmp_path, texts).check('T=? [ F "a" & "b" ]', exact=True) == 6
    with pytest.raises(InputError, match="MDP"):
        files(tmp_path, {"m.tra": "mdp\n0 0 1 1\n"})


DRN = """// exported
@type: DTMC
@value_type: double
@parameters

@reward_models
wait cost
@nr_states
2
@model
state 0 [1, 0] init "not done"
//[x=0]
\taction go [0, 5]
\t\t0 : 2/3
\t\t1 : 1/3
state 1 [0, 0] done
\taction 0 [0, 0]
\t\t1 : 1
"""


def test_direct_encoding(tmp_path, cli):
    chain = files(tmp_path, {"m.drn": DRN})
    assert "Reversible" in cli("discover", tmp_path / "m.drn").out
    assert list(chain.check_all('R{"wait"}=? [ F "done" ]; R{2}=? [ F !"not done" ]', exact=True).values()) == [3, 15]
    for old, new, words in [("DTMC", "MDP", "MDP"), ("s\n2", "s\n3", "complete"), ("1 : 1\n", "2 : 1\n", "line 18")]:
        with pytest.raises(InputError, match=words):
            files(tmp_path, {"m.drn": DRN.replace(old, new)})


@pytest.mark.filterwarnings("always:the rows were scaled")
def test_every_command_that_takes_a_matrix_can_normalise_it(cli, tmp_path):
    (path := tmp_path / "counts.csv").write_text("7,3\n6,4\n")
    for command, *more in (["solve"], ["show"], ["export", tmp_path / "p.mtx"], ["simulate", "--events", "1e4"]):
        assert cli(command, path, *more).code == 2
        run = cli(command, path, *more, "--normalise")
        assert run.code == 0 and "scaled" in run.err
    assert "matrix" in cli("solve", "mmck", "--normalise").err


@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_a_damaged_type_in_a_mat_file_is_refused(tmp_path, form):
    scipy.io.savemat(path := tmp_path / "p.mat", {"P": form([[0.5, 0.5], [0.25, 0.75]]), "n": 2})
    data = path.read_bytes()
    values = data.index(b"\x09\0\0\0\x20\0\0\0")  # four doubles follow
    for at, byte in [(values, 14), (values + 1, 255), (145, 8)]:  # the last promises an imaginary part
        path.write_bytes(data[:at] + bytes([byte]) + data[at + 1 :])
        with pytest.raises(InputError, match="no matrix that can be read"):
            markov.load(path)
