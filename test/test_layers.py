"""The direction of imports. Those in functions, and those only for types, count too."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "coopreg_ros"
# Each part may import only those before it.
PARTS = [
    "errors",
    "message_text",
    "exit_handling",
    "optional_imports",
    "parallel",
    "model",
    "design",
    "safety",
    "control",
    "motion",
    "robots",
    "scenario",
    "results",
    "sim",
    "analysis",
    "sweeps",
    "deploy",
    "runtime",
    "nodes",
    "api",
    "launching",
    "__init__",
    "cli",
    "__main__",
]
ROS = ("runtime", "nodes")
LIBRARIES = {
    "rclpy": ROS,
    "rcl_interfaces": ROS,
    "std_srvs": ROS,
    "launch": ("deploy/launch_actions", "deploy/include_isolation"),
    "launch_ros": ("deploy/launch_actions",),
    "yaml": ("scenario",),
    "matplotlib": ("results", "sweeps/figures", "api"),
    "distributed": ("cli/sweep",),
    "tqdm": ("results",),
    "rosbags": ("results", "deploy/launch_actions"),
    **dict.fromkeys(("control", "networkx", "mujoco", "mcap", "pyrvo", "rotorpy"), ()),
}


def file_of(module):
    """Return a module of ours as a path without its suffix, or None if it is not one."""
    top, *rest = module.split(".")
    for name in ("/".join([*rest, "__init__"]), "/".join(rest)):
        if top == "coopreg_ros" and (PACKAGE / f"{name}.py").exists():
            return name
    return None


def imports():
    """Return what each file imports: files of ours, and other libraries."""
    ours, others = {}, {}
    for path in PACKAGE.rglob("*.py"):
        modules = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                modules |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                inner = (f"{node.module}.{each.name}" for each in node.names)
                modules |= {name if file_of(name) else node.module for name in inner}
        name = path.relative_to(PACKAGE).with_suffix("").as_posix()
        ours[name] = set(map(file_of, modules)) - {None}
        others[name] = {module.split(".")[0] for module in modules} - {"coopreg_ros"}
    return ours, others


OURS, OTHERS = imports()


def part(name):
    return name.split("/")[0]


def test_each_part_imports_only_those_before_it():
    assert set(map(part, OURS)) == set(PARTS)
    for name, used in OURS.items():
        for each in used:
            assert PARTS.index(part(each)) <= PARTS.index(part(name)), f"{name} imports {each}"


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(OURS).static_order()) == set(OURS)  # CycleError names a circle


def test_no_node_uses_the_helpers_of_another():
    for name, used in OURS.items():
        if part(name) == "nodes" and name.count("/") == 2:
            if name.startswith("nodes/batch_executor/"):  # It stands in for the nodes themselves.
                used = {each for each in used if not each.endswith("/node")}
            folders = {each.split("/")[1] for each in used if part(each) == "nodes"}
            assert folders <= {name.split("/")[1], "common"}, name


def test_libraries_stay_in_their_places():
    for name, libraries in OTHERS.items():
        for library in libraries:
            places = ROS if library.endswith("_msgs") else LIBRARIES.get(library, PARTS)
            assert name in places or part(name) in places, f"{name} imports {library}"
