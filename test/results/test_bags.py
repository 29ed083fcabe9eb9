"""Recording, and reading bags back."""

import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import coopreg, quick_fleet, read_csv, shipped, start, write

pytest.importorskip("rosbags")
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

TYPES = get_typestore(Stores.ROS2_HUMBLE)
STRING = "std_msgs/msg/String"
CHATTER = TYPES.serialize_cdr(TYPES.types[STRING]("hello"), STRING)
DATA = Path(__file__).parents[1] / "data"


def copy_bag(source, target, storage, mode=CompressionMode.NONE, part=slice(None)):
    """Write a bag as another recorder might: reordered, and among unrelated topics."""
    writer = Writer(target, version=8, storage_plugin=storage)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with Reader(source) as reader, writer:
        chatter = writer.add_connection("/radio/state", STRING, typestore=TYPES)
        kept = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=TYPES)
            for c in reversed(reader.connections)
        }
        for connection, time, data in list(reader.messages())[part]:
            writer.write(kept[connection.id], time + 10**18, data)
            writer.write(chatter, time + 10**18, CHATTER)


@pytest.mark.smoke
@pytest.mark.ros
def test_lockstep_bag_is_whole_and_standard():
    reader = pytest.importorskip("mcap.reader")
    decoder = pytest.importorskip("mcap_ros2.decoder")
    scenario = write(shipped("formation", network={"loss": 0.2}))
    coopreg(
        "run", scenario, "--lockstep", "--duration", 4, "--record", "bag", "--csv", "bag/run.csv"
    )
    coopreg("report", "bag", "--csv", "report.csv", "--out", "out")
    assert Path("report.csv").read_bytes() == Path("bag/run.csv").read_bytes()
    assert Path("out/paths.png").exists()
    with Path("bag/bag.mcap").open("rb") as file:
        decoded = reader.make_reader(file, decoder_factories=[decoder.DecoderFactory()])
        messages = [
            (channel.topic, message) for _, channel, _, message in decoded.iter_decoded_messages()
        ]
    errors = [message.position[1] for topic, message in messages if topic == "/large/error"]
    assert errors == read_csv("report.csv")["large.e1"].tolist()
    assert len(errors) == sum(topic == "/clock" for topic, _ in messages) == 201
    coopreg("simulate", "bag/scenario.yaml", "--csv", "again.csv")
    np.testing.assert_allclose(read_csv("again.csv")["large.e1"], errors, atol=1e-9)


@pytest.mark.ros
@pytest.mark.realtime
@pytest.mark.timing
def test_killed_recorder_loses_under_2_s_and_the_topics_give_the_graph(probe):
    from coopreg_ros.results.bag_reader import read_bag

    fleet, errors = start(write(quick_fleet(2)), "--record", "bag"), probe.watch("/agent2/error")
    probe.until(lambda: len(errors) > 250)
    fleet.signal(signal.SIGKILL)
    fleet.wait()
    Path("bag/scenario.yaml").unlink()
    assert "was not closed" in coopreg("report", "bag", "--csv", "a.csv").stderr
    assert errors[-75].position[0] in read_csv("a.csv")["agent2.e0"]
    assert read_bag(Path("bag"), None)[0].layout.graph == {
        "agent1": ["exosystem"],
        "agent2": ["agent1"],
    }


def assert_reads_whole(bag):
    coopreg("report", bag, "--csv", "a.csv")
    assert Path("a.csv").read_bytes() == (DATA / "v1/run.csv").read_bytes()


def test_stored_bag_opens_whole():
    assert_reads_whole(DATA / "v1/bag")


@pytest.mark.long
@pytest.mark.parametrize(
    ("storage", "mode"),
    [
        ("SQLITE3", "NONE"),
        ("SQLITE3", "FILE"),
        ("SQLITE3", "MESSAGE"),
        ("MCAP", "STORAGE"),
        ("MCAP", "FILE"),
    ],
)
def test_foreign_bag_split_and_compressed(storage, mode):
    Path("split").mkdir()
    for number, part in ((2, slice(100)), (10, slice(100, None))):
        copy_bag(
            DATA / "v1/bag", f"split_{number}", StoragePlugin[storage], CompressionMode[mode], part
        )
        shutil.move(next(Path(f"split_{number}").glob("split*")), "split")
    assert_reads_whole("split")


def test_sqlite_bag_with_its_messages_still_in_the_log():
    copy_bag(DATA / "v1/bag", "open", StoragePlugin.SQLITE3)
    with closing(sqlite3.connect("open/open.db3", isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; PRAGMA journal_mode=WAL; BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.execute("COMMIT")
        shutil.copytree("open", "killed", ignore=shutil.ignore_patterns("*.yaml"))
    assert_reads_whole("killed")


def test_bag_cut_inside_a_chunk_is_read_up_to_there():
    Path("cut.mcap").write_bytes((DATA / "v1/bag/bag.mcap").read_bytes()[:20_000])
    assert "was not closed" in coopreg("report", "cut.mcap", "--csv", "a.csv").stderr
    rows = Path("a.csv").read_text().splitlines()[:-1]
    assert len(rows) > 5
    assert rows == (DATA / "v1/run.csv").read_text().splitlines()[: len(rows)]


def test_bag_without_a_fleet_lists_its_topics():
    with Writer("bag", version=8) as writer:
        writer.write(writer.add_connection("/radio/error", STRING, typestore=TYPES), 1, CHATTER)
    assert f"/radio/error  {STRING}" in coopreg("report", "bag", status=2).stderr


@pytest.mark.parametrize(
    ("name", "cause"), [("a.mcap", "not an MCAP"), ("a.db3", "damaged"), ("a.txt", "not a bag")]
)
def test_file_that_is_no_bag(name, cause):
    Path(name).write_text("some words" * 50)
    assert cause in coopreg("report", name, status=2).stderr
