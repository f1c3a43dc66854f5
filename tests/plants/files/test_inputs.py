"""Plants as people save them."""

import json
import shutil
import subprocess

import matio
import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import expm

import study
from study.cli import main
from study.plants.files import read_names, read_plant

A, B = np.array([[0.0, 1], [-2, -3]]), np.array([[0.0], [1]])


@pytest.fixture
def inputs(shared_data):
    return shared_data.parent / "inputs"


@pytest.fixture
def place(capsys):
    def call(path, arguments=""):
        with pytest.raises(SystemExit) as stop:
            main(["place", str(path), "--json", *arguments.split()])
        out, said = capsys.readouterr()
        return json.loads(out) if stop.value.code == 0 else " ".join(said.split())

    return call


@pytest.mark.parametrize(
    ("name", "arguments", "gain"),
    [
        ("poles_times_1i.json", "", [[7, 2]]),
        ("poles_spaces.json", "", [[4, 3]]),
        ("matlab_matrix_text.json", "--poles=-4,-5", [[18, 6]]),
        ("plant.m", "--poles=-4,-5", [[18, 6]]),
        ("matrix_market", "--poles=-4,-5", [[18, 6]]),
        ("octave_default_save.mat", "", [[3, -1]]),
        ("descriptor.json", "", [[48, 17]]),
        ("workspace_A_Ad_Ts.mat", "--poles=-4,-5 --names A=A,B=B", [[18, 6]]),
        ("workspace_A_Ad_Ts.mat", "--poles=-4,-5 --dt 0", [[18, 6]]),
        ("integral_D.json", "--problem integral --poles=-2,-3,-4", [[6, 0, -12]]),
        ("integral_poles_in_file.json", "--problem integral", [[24, 6, -24]]),
        ("observer_no_B.json", "--problem observer", [[11], [32]]),
    ],
)
def test_typed_files(inputs, place, name, arguments, gain):
    design = place(inputs / "typed" / name, arguments)
    assert design["status"] == "ok" and not design["discrete"]
    np.testing.assert_allclose(design["gain"], gain, atol=1e-9)


def test_typed_files_that_need_a_word(inputs, place):
    typed = inputs / "typed"
    said = place(typed / "workspace_A_Ad_Ts.mat")
    assert "--names A=A,B=B" in said and "--names A=Ad,B=Bd" in said
    assert place(typed / "workspace_A_Ad_Ts.mat", "--names A=Ad,B=Bd")["dt"] == 0.1
    said = place(typed / "integral_zero_at_origin.json", "--problem integral --poles=-1,-2,-3")
    assert "zero at s = 0" in said and "controllable" not in said
    assert "B: is required, except for" in place(typed / "observer_no_B.json")
    assert "AA (7 x 7), BB (7 x 1)" in (said := place(inputs / "public/names_AA.mat")) and "A=AA,B=BB" in said


def test_typed_files_in_a_study(inputs, client, tmp_path):
    def case(name, **more):
        return {"path": str(inputs / "typed" / name), **more}

    cases = [
        case("integral_poles_in_file.json", problem="integral"),
        case("integral_D.json", problem="integral", poles=[-2, -3, -4]),
        case("descriptor.json"),
        case("observer_no_B.json", problem="observer"),
        case("workspace_A_Ad_Ts.mat", names={"A": "A"}, poles="[-4 -5]"),
    ]
    config = {"plants": 1, "metrics": "core", "methods": ["robust"], "cases": cases}
    study.run(config, out=tmp_path / "s.zarr", client=client, progress=False)
    for position, gain in enumerate([[24, 6, -24], [6, 0, -12], [48, 17], [11, 32], [18, 6]]):
        found = study.replay(tmp_path / "s.zarr", case=position, method="robust", plant=0).gain
        np.testing.assert_allclose(found.ravel(), gain, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "names", "sizes"),
    [
        ("ss_object_2", "", (2, 1, 1)),
        ("ss_object_v73", "", (16, 5, 5)),
        ("absorber_v73", "", (4, 1, 1)),
        ("names_AA", "A=AA,B=BB", (7, 1, 1)),
        ("observer_no_B", "", (6, 1, 3)),
        ("modelica_ABCD_v4", "", (3, 2, 2)),
        ("building", "", (48, 1, 1)),
        ("CDplayer", "", (120, 2, 2)),
        ("iss", "", (270, 3, 3)),
    ],
)
def test_public_files(inputs, name, names, sizes):
    plant = read_plant(inputs / "public" / f"{name}.mat", read_names(names))
    assert (*plant.B.shape, len(plant.C)) == sizes and plant.dt is None
    assert plant.has_inputs == (name != "observer_no_B")
    assert "modelica" not in name or np.array_equal(plant.D, np.eye(2))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_ss_object_keeps_its_meaning(inputs, tmp_path, version):
    def saved(**changes):
        held = matio.load_from_mat(str(inputs / "public/ss_object_2.mat"), raw_data=True)
        model = held["sys"].properties["Data_"].properties
        model["Delay"]["Input"][0, 0] = np.array([[changes.pop("delay", 0.0)]])
        model.update(changes)
        matio.save_to_mat(str(tmp_path / "p.mat"), held, version=version)
        return read_plant(tmp_path / "p.mat")

    plant = saved(e=np.diag([1.0, 10]), Ts=np.array([[0.5]]))
    assert (plant.E[1, 1], plant.dt) == (10, 0.5)
    with pytest.raises(study.StudyError, match="InputDelay: is not zero"):
        saved(delay=0.2)
    with pytest.raises(study.StudyError, match="limit"):
        saved(StateName=np.array([[0xDD000000], [2], [60_000], [60_000], [1], [1]], np.uint32))


@pytest.mark.parametrize(
    ("more", "names", "outcome"),
    [
        ({"Ts": 0.1, "G": expm(A / 10)}, "", "holds both A, B and the sampled G"),
        ({"Ts": 0.1, "Q": np.eye(2)}, "", {"dt": 0.1}),
        ({"Ad": expm(A / 10), "Bd": B}, "A=Ad", "looks sampled"),
        ({"Ts": 0.1, "Ad": expm(A / 10), "Bd": B}, "A=A,dt=Ts", {"dt": 0.1}),
        ({"E": 2.1e11}, "", {"E": None}),
        ({"E": np.diag([1, 0])}, "", "E: is singular"),
        ({"E": np.diag([1, 0])}, "E=none", {"E": None}),
        ({"A2": A, "B2": B, "E": 2 * np.eye(2)}, "A=A2", "E: may or may not go with A2"),
        ({"A2": A, "B2": B, "E2": 2 * np.eye(2)}, "A=A2", {"E": 2 * np.eye(2)}),
        ({"discrete": 1}, "", {"dt": 1}),
        ({"OutputDelay": 1}, "", "OutputDelay: is not zero"),
        ({}, "A=X", r'no variable "X"; the file holds A \(2 x 2\)'),
        ({"other": {"A": A, "B": B, "Ts": 2}}, "sys=other", {"dt": 2}),
    ],
)
def test_workspaces(tmp_path, more, names, outcome):
    savemat(tmp_path / "p.mat", {"A": A, "B": B} | more)
    if isinstance(outcome, str):
        with pytest.raises(study.StudyError, match=outcome):
            read_plant(tmp_path / "p.mat", read_names(names))
    else:
        plant = read_plant(tmp_path / "p.mat", read_names(names))
        np.testing.assert_equal({key: getattr(plant, key) for key in outcome}, outcome)


SCRIPT = """clear all; clc
%{
A = 5;
%}
A = [0 1   % it's the speed
     -2, ...  so is this
     -6/2];
B = [0 1]'; name = 'rig % 1'
"""


def test_a_script_is_read_whole_or_refused_at_its_line(tmp_path):
    (path := tmp_path / "p.m").write_text(SCRIPT)
    plant = read_plant(path)
    assert (plant.A == A).all() and (plant.B == B).all() and plant.name == "rig % 1"
    for last in (
        "A(1, 1) = 3;",
        "A = [1 0; 0 1]",
        "C = B'",
        "D = zeros(1)",
        "clear",
        "j = 2; poles = -1+j",
        "if 1",
    ):
        path.write_text(SCRIPT + last)
        with pytest.raises(study.StudyError, match="line 9: "):
            read_plant(path)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs octave")
def test_what_octave_itself_saves(tmp_path):
    (tmp_path / "make.m").write_text(
        "f = @(x) x; c = {1, 'two', struct('A', 3)}; t = 0:0.1:1; k = 2; g = @(x) k * x; N = ones(2, 2, 2);"
        "A = sparse([0 1; -2 -3]); B = int32([0; 1]); C = eye(2); E = diag([1 10]); poles = [-1+2i -1-2i];"
        "save whole.mat; p.A = full(A); p.B = [0; 1]; p.Ts = 0.5; save struct.txt p;"
        "try, pkg load control; sys = ss(full(A), [0; 1], [1 0], 0, 0.5); save ss.mat sys;"
        "save -v7 ss7.mat sys; end"
    )
    subprocess.run(["octave", "make.m"], cwd=tmp_path, capture_output=True, check=True)
    plant = read_plant(tmp_path / "whole.mat")
    np.testing.assert_equal([plant.A, plant.B, plant.E], [A, B, np.diag([1, 10])])
    for path in (tmp_path / "struct.txt", *tmp_path.glob("ss*.mat")):
        plant = read_plant(path)
        np.testing.assert_equal([plant.A, plant.B, plant.dt], [A, B, 0.5])


HEAD = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("A.mtx", HEAD + "90000 90000 1\n1 1 1\n", "limit"),
        ("A.mtx", HEAD + "1 1 1\n1 1 1,5\n", "line 3"),
        ("A.mtx", HEAD + "1 1 2\n1 1 1\n", "calls for 2"),
        (
            "p.mat",
            "# name: A\n# type: diagonal matrix\n# rows: 90000\n# columns: 90000\n1\n"
            "# name: B\n# type: scalar\n1\n",
            "limit",
        ),
        (
            "p.mat",
            "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n1 2\n# name: B\n# type: scalar\n1\n",
            "damaged",
        ),
        ("p.mat", "# name: s\n# type: scalar struct\n# length: 1\n" * 99, "nested"),
        ("p.m", "A = " + "[" * 99, "nested"),
    ],
)
def test_limits_and_damage(tmp_path, name, text, message):
    (tmp_path / "B.csv").write_text("1")
    (tmp_path / name).write_text(text)
    with pytest.raises(study.StudyError, match=message):
        read_plant(tmp_path / name)
