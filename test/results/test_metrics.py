"""Metrics, bounded traces, and rows put together from messages."""

import numpy as np
import pytest
from support import paper, simulate

import coopreg_ros
from coopreg_ros.results.row_assembler import Assembler
from coopreg_ros.results.row_collector import Collector
from coopreg_ros.results.row_layout import Layout, Shape


@pytest.mark.parametrize("most_rows", [10_001, 200])
def test_metrics_match_closed_forms_however_few_rows_are_kept(most_rows):
    layout = Layout({"a": Shape(1, 1, 1, False)}, 1, {})
    collector = Collector(layout, None, most_rows)
    for step in range(10_001):
        t = step / 1000
        collector.add(t, np.array([np.exp(-t), 7.0 * (step == 4321), 0, 5 + np.exp(-t), 0, 0, t]))
    trace = collector.trace("")
    metrics, spacing = trace.metrics["a"], np.diff(trace.t).max()
    assert len(trace.t) <= most_rows + 1
    assert metrics.settling_time == pytest.approx(np.log(50), abs=2 * spacing)
    assert metrics.steady_error == pytest.approx(np.exp(-9), rel=1.1 * spacing)
    assert metrics[2:] == (np.exp(-10), 7, 10)


def test_assembler_holds_gaps_skips_strays_and_runs_on_through_a_reset():
    rows = []
    assembler = Assembler(
        {"a": slice(0, 1), "b": slice(1, 2)}, 2, 10**8, lambda t, row: rows.append([t, *row])
    )
    for count, step in enumerate([*range(100, 140), *range(5)]):
        assembler.add("a", step * 10**8, [count])
        if not 5 <= count < 30:
            assembler.add("b", step * 10**8, [count])
        if count in (2, 35):  # from a sender whose clock is wrong
            assembler.add("b", count**5 * 10**8, [-1])
    t, a, b = np.array(rows).T
    assert (t == np.arange(45) / 10).all()
    assert (a == np.arange(45)).all()
    assert (b[5:15] == 4).all()
    assert np.isnan(b[15:30]).all()


def test_figures_of_a_thousand_agents_stay_small():
    trace = simulate(paper(graph={"type": "tree", "size": 1000}, rate=20), duration=5)
    for figure in coopreg_ros.plot(trace).values():
        assert len(figure.axes[0].get_children()) < 40
        assert len(figure.axes[0].get_legend_handles_labels()[1]) < 15


@pytest.mark.parametrize("seed", range(12))
def test_rows_taken_in_stretches_give_the_same_trace_and_the_same_divergence(seed):
    random, layout = np.random.default_rng(seed), Layout({"a": Shape(1, 1, 1, False)}, 1, {})
    rows, most = random.normal(size=(random.integers(500, 3000), 7)), random.choice([16, 100, 5000])
    if seed % 3 == 0:
        rows[random.integers(400, len(rows)), 0] = 1e12
    times, cuts = np.arange(len(rows)) / 100, np.sort(random.integers(0, len(rows), 15))
    one, many = Collector(layout, None, most), Collector(layout, None, most)
    sound = all(map(one.add, times.tolist(), rows))
    assert all(map(many.extend, np.split(times, cuts), np.split(rows, cuts))) == sound
    assert sound == bool(seed % 3)
    one, many = one.trace(""), many.trace("")
    assert (many.failure, many.metrics) == (one.failure, one.metrics)
    np.testing.assert_array_equal(many.t, one.t)
    np.testing.assert_array_equal(many.x["a"], one.x["a"])
    np.testing.assert_array_equal(many._peaks, one._peaks)
