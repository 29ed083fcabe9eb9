"""Packaging, for colcon and for pip."""

from glob import glob

from setuptools import find_packages, setup

NAME = "coopreg_ros"
PLUGINS = f"{NAME}.control.plugins"
BAGS = ["rosbags>=0.11,<0.12"]
MESSAGES = [
    "diagnostic-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
    "trajectory-msgs",
    "visualization-msgs",
]

setup(
    name=NAME,
    version="0.1.0",
    description="Cooperative output regulation for fleets of unlike machines, in ROS 2",
    maintainer="The coopreg_ros project",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "results/*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.*")),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "matplotlib>=3.5", "PyYAML>=5.4", "tqdm>=4.57"],
    extras_require={
        "bags": BAGS,
        "ros": ["ros-rclpy[fastrtps]~=9.1", *(f"ros-{name}" for name in MESSAGES), *BAGS],
        "dask": ["distributed"],
        "test": ["pytest"],
    },
    entry_points={
        "console_scripts": [
            f"coopreg = {NAME}.cli:main",
            *(
                f"{name} = {NAME}.nodes.mains:{name}"
                for name in ("exosystem", "plant", "robot", "controller", "host")
            ),
        ],
        f"{NAME}.observers": [
            f"state = {PLUGINS}.built_in:StateObserverPlugin",
            f"output = {PLUGINS}.built_in:OutputObserverPlugin",
        ],
        f"{NAME}.controllers": [
            f"internal_model = {PLUGINS}.built_in:InternalModel",
            f"feedforward = {PLUGINS}.built_in:Feedforward",
            f"output_feedback = {PLUGINS}.built_in:OutputFeedback",
            f"measurement_feedback = {PLUGINS}.measurement_feedback:MeasurementFeedback",
        ],
        f"{NAME}.plants": [f"linear = {PLUGINS}.built_in:LinearPlant"],
    },
    zip_safe=False,
)
