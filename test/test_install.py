"""The package installed elsewhere, from what git tracks."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import ROOT, csv_error

pytestmark = [
    pytest.mark.install,
    pytest.mark.skipif(
        not (ROOT / ".git").exists() or "ROS_DISTRO" in os.environ or "COLCON" in os.environ,
        reason="needs a git checkout, and no sourced ROS 2",
    ),
]
EXAMPLE = "run", "paper_example", "--lockstep", "--duration", 15, "--csv", "run.csv"


def run(*command, status=0, keep=False, **variables):
    """Run a command; unless ``keep``, without what the ROS wheels set for this environment."""
    dropped = () if keep else ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "LD_LIBRARY_PATH", "PYTHONPATH")
    environment = {key: value for key, value in os.environ.items() if key not in dropped}
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=environment | variables
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture
def clone():
    """A repository of the working tree's files, committed or not."""
    for name in run("git", "-C", ROOT, "ls-files", "-co", "--exclude-standard").splitlines():
        if (ROOT / name).exists():
            Path("src", name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, Path("src", name))
    git = "git", "-C", "src", "-c", "user.name=test", "-c", "user.email=test@test.invalid"
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        run(*git, *words)
    return Path("src").absolute()


@pytest.mark.long
def test_wheel_works_without_ros_and_with_the_extra_and_so_does_a_git_url(clone):
    run(sys.executable, "-m", "venv", "venv")
    pip, coopreg = ("venv/bin/pip", "--quiet"), "venv/bin/coopreg"
    run(*pip, "wheel", "--no-deps", "--use-pep517", clone)
    (wheel,) = Path().glob("*.whl")
    run(*pip, "install", "--no-compile", wheel)
    assert "Solvable." in run(coopreg, "check", "platoon")
    assert "Every agent settled" in run(coopreg, "simulate", "platoon")
    run(
        "venv/bin/python",
        "-c",
        "import coopreg_ros as c; c.plot(c.simulate(c.load_scenario('platoon')))",
    )
    assert 'pip install ".[ros]"' in run(coopreg, *EXAMPLE, status=2)
    assert 'pip install "rosbags>=' in run(coopreg, "report", ".", status=2)
    for source in (f"{wheel}[ros]", f"coopreg_ros[ros] @ git+file://localhost{clone}"):
        run(*pip, "uninstall", "--yes", "coopreg_ros")
        run(*pip, "install", "--no-compile", source)
        run(coopreg, *EXAMPLE)
        assert csv_error("run.csv") < 0.05
        Path("run.csv").unlink()


@pytest.mark.skipif(not (find_spec("colcon_ros") and find_spec("rclpy")), reason="needs colcon")
def test_colcon_builds_tests_and_installs_the_example(clone):
    colcon = sys.executable, "-m", "colcon"
    run(*colcon, "build", "--paths", clone, keep=True)
    only = "--pytest-args", "-k", "printed or wrong_parameters"
    run(*colcon, "test", "--paths", clone, "--return-code-on-test-failure", *only, keep=True)
    assert "<testcase" in Path("build/coopreg_ros/pytest.xml").read_text()
    shutil.rmtree(clone)
    prefix = Path("install/coopreg_ros").absolute()
    assert (prefix / "share/coopreg_ros/launch/fleet.launch.py").exists()
    (packages,) = prefix.glob("lib/python*/site-packages")
    program = prefix / "lib/coopreg_ros/coopreg"
    run(program, *EXAMPLE, keep=True, PYTHONPATH=str(packages))
    assert csv_error("run.csv") < 0.05
    (prefix / "share/coopreg_ros/config/platoon.yaml").write_text("")
    assert str(prefix) in run(
        program, "check", "platoon", status=2, keep=True, PYTHONPATH=str(packages)
    )
