"""The package as it is installed, used from a folder of the user's own files."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import numpy as np
import pytest

from tests.support.system import ROOT

SOURCES = ("tensorfill", "solvers", "app", "worker")
TRAP = "open('RAN', 'a').write(__file__)\nraise SystemExit('this file is not ours')\n"
USE = """
import sys, numpy, tensorfill
assert tensorfill.__file__.startswith(sys.prefix), tensorfill.__file__
print(round(tensorfill.fill([[1, 2, 3], [2, None, 6], [3, 6, 9]])[1, 1]))
tensorfill.Client("127.0.0.1:1")
unwanted = {"app", "worker", "matplotlib", "pandas", "xarray", "sklearn", "numba", "fastapi"}
assert not unwanted & set(sys.modules), unwanted & set(sys.modules)
"""


def run(*words, cwd, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    options = {"capture_output": True, "text": True, "timeout": 300}
    return subprocess.run(words, cwd=cwd, env=inherited | variables, **options)


def succeed(*words, **how):
    process = run(*words, **how)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def installed(folder, requirement):
    """The programs of a new environment, which borrows the dependencies of this one."""
    venv.create(folder, symlinks=True)
    own = next(folder.glob("lib/*/site-packages"))
    (own / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    succeed(folder / "bin/python", "-m", "pip", "install", "-I", *offline, requirement, cwd=folder)
    return folder / "bin"


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return installed(folder / "env", next(folder.glob("*.whl")))


def test_the_wheel_is_typed_and_imports_only_what_it_uses(from_wheel, tmp_path):
    for name in ("app", "worker"):
        (tmp_path / f"{name}.py").write_text(TRAP)
    assert succeed(from_wheel / "python", "-c", USE, cwd=tmp_path) == "4\n"
    assert list(from_wheel.parent.glob("lib/*/site-packages/tensorfill/py.typed"))
    assert not (tmp_path / "RAN").exists()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_it_installs_from_a_git_url(tmp_path):
    clone = tmp_path / "clone"
    for name in SOURCES:
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "tensorfill_launcher.py"):
        shutil.copy(ROOT / name, clone)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "test"]):
        succeed("git", *words, cwd=clone)
    programs = installed(tmp_path / "env", f"git+{clone.as_uri()}")
    assert succeed(programs / "python", "-c", USE, cwd=tmp_path) == "4\n"
    assert succeed(programs / "tensorfill", "--version", cwd=tmp_path).startswith("tensorfill ")


def test_a_users_solvers_is_named_and_not_run(from_wheel, tmp_path):
    (tmp_path / "solvers.py").write_text(TRAP)
    refused = run(from_wheel / "python", "-c", "import tensorfill", cwd=tmp_path)
    assert f"{tmp_path / 'solvers.py'} hides tensorfill's own" in refused.stderr
    assert not (tmp_path / "RAN").exists()


def test_the_command_runs_none_of_a_users_files(from_wheel, tmp_path):
    for name in (*SOURCES, "numpy", "pydantic"):
        (tmp_path / f"{name}.py").write_text(TRAP)
    # This format is read, and filled, in child processes.
    np.savez(tmp_path / "data.npz", x=np.outer([1, 2, 3], [1, 2, 3]) + np.diag([0, np.nan, 0]))
    words = ["complete", "data.npz", "--original", "--method", "constraint"]
    succeed(from_wheel / "tensorfill", *words, cwd=tmp_path, PYTHONPATH=".")
    assert np.isfinite(np.load(tmp_path / "data-filled.npz")["x"]).all()
    assert not (tmp_path / "RAN").exists()
