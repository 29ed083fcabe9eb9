"""Who can end which stop, without DDS and in simulated time."""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pytest

from coopreg_ros.safety.stop_attribution import (
    BEST_EFFORT,
    LATCHED,
    PLAIN,
    StopAttribution,
    StopMessage,
    matches,
)
from coopreg_ros.safety.stop_memory import QUIET, Publisher, StopMemory

TICK = 0.05
# What a message says of itself: its publisher, its number, and when it was sent.
MIDDLEWARES = {
    "Kilted": (True, True, True),
    "Jazzy": (False, True, True),
    "Cyclone": (False, False, True),
    "Humble": (False, False, False),
}
QOS = {"plain": (True, False), "latched": (True, True), "best effort": (False, False)}
everywhere = pytest.mark.parametrize("middleware", MIDDLEWARES)


@dataclass
class Button:
    """A publisher. It repeats itself if it has a period."""

    graph: Publisher
    period: float | None
    pressed: bool = False
    count: int = 0
    sent_at: float = -np.inf
    last: tuple = ()
    skew: float = 0.0


@dataclass(eq=False)
class Process:
    """``heard`` has the truth behind all that has reached it: the newest true of each source."""

    memory: StopMemory
    senders: StopAttribution = field(default_factory=StopAttribution)
    heard: dict = field(default_factory=dict)
    wakes_at: float = 0.0
    waiting: list = field(default_factory=list)

    @property
    def stopped(self):
        return bool(self.memory.standing)


class Network:
    """DDS as the stop meets it. Each subscription gets each publisher's messages in order."""

    def __init__(self, middleware, processes=1, seed=0, delay=0.0, loss=0.0):
        self.says, self.delay, self.loss = MIDDLEWARES[middleware], delay, loss
        self.random, self.now, self._ids = np.random.default_rng(seed), 0.0, itertools.count()
        self.buttons, self.processes, self._queue = [], [], []
        self._last_arrival = defaultdict(float)
        self.ended = defaultdict(int)  # up to which of a source's messages its stop may be over
        self.trues, self.commands = {}, set()
        for _ in range(processes):
            self.start()
        self.run(2)

    @property
    def stopped(self):
        (answer,) = {process.stopped for process in self.processes}
        return answer

    def start(self, patience=QUIET):
        self.processes.append(process := Process(StopMemory(patience)))
        for button in self.buttons:
            if button.graph.latched and button.last:
                self._send(process, button, LATCHED)
        return process

    def button(self, qos="plain", period=None, pressed=False):
        key = f"button{next(self._ids)}"
        self.buttons.append(Button(Publisher(key, f"/{key}", *QOS[qos]), period, pressed))
        self.run(0.1)
        return self.buttons[-1]

    def set(self, button, pressed):
        button.pressed, button.count, button.sent_at = pressed, button.count + 1, self.now
        button.last = pressed, button.count, round((1e6 + self.now + button.skew) * 1e9)
        (self.trues if pressed else self.ended)[button.graph.id] = button.count
        for process in self.processes:
            for subscription in (PLAIN, LATCHED, BEST_EFFORT):
                if matches(button.graph, subscription):
                    self._send(process, button, subscription)

    def one_off(self, value, qos="plain", times=1):
        button = self.button(qos)
        for _ in range(times):
            self.set(button, value)
            self.run(0.1)
        self.buttons.remove(button)
        if not value:
            self._allow_release(set(self.trues) - self.commands)

    def stop(self):
        command, key = self.start(), f"command{next(self._ids)}"
        command.memory.command(key)
        self.commands.add(key)
        self.trues[key] = command.heard[key] = 1
        self.run(1)
        self.processes.remove(command)

    def release(self):
        """Return the names of the buttons that it fails on."""
        command = self.start(np.inf)
        self.run(QUIET + 1)
        pressed = command.memory.pressed(self.now)
        command.memory.release(self.now)
        if not pressed:
            self._allow_release(self.trues)
        self.run(1)
        self.processes.remove(command)
        return set(pressed.values()) - {""}

    def _allow_release(self, sources):
        """A person may end any stop but that of a button which is there and asserts it."""
        there = {b.graph.id for b in self.buttons if b.pressed and (b.period or b.graph.latched)}
        for key in set(sources) - there:
            self.ended[key] = self.trues[key]

    def _post(self, process, channel, deliver):
        arrival = self.now + self.delay * self.random.random() ** 3
        arrival = self._last_arrival[channel] = max(arrival, self._last_arrival[channel])
        heapq.heappush(self._queue, (arrival, next(self._ids), process, deliver))

    def _send(self, process, button, subscription):
        (stop, number, sent), key = button.last, button.graph.id
        said = [v if says else None for v, says in zip((key, number, sent), self.says, strict=True)]

        def deliver():
            process.senders.look([each.graph for each in self.buttons], self.now)
            message, wall = StopMessage(stop, subscription, *said), round((1e6 + self.now) * 1e9)
            for each in process.senders.statements(message, self.now, wall):
                process.memory.hear(each, self.now, process.senders.name_of(each.source))
            if stop:
                process.heard[key] = max(process.heard.get(key, 0), number)

        # Even a reliable subscription misses what was sent before DDS had matched it.
        kept = button.graph.latched and subscription == LATCHED
        if kept or self.random.random() >= self.loss:
            self._post(process, (process, key, subscription), deliver)

    def _relay(self, sender, receiver):
        records, heard = sender.memory.relay(self.now), dict(sender.heard)

        def deliver():
            receiver.memory.relayed(records, self.now)
            for key, number in heard.items():
                receiver.heard[key] = max(receiver.heard.get(key, 0), number)

        if self.random.random() >= self.loss:
            self._post(receiver, (receiver, sender), deliver)

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            for button in self.buttons:
                if button.period and self.now - button.sent_at > button.period - 1e-6:
                    self.set(button, button.pressed)
            while self._queue and self._queue[0][0] <= self.now:
                _, _, process, deliver = heapq.heappop(self._queue)
                process.waiting.append(deliver)
            for process in self.processes:
                if self.now >= process.wakes_at:
                    self._step(process)

    def _step(self, process):
        graph = [button.graph for button in self.buttons]
        process.senders.look(graph, self.now)
        process.memory.look(graph, self.now)
        self._check(process)
        while process.waiting:
            process.waiting.pop(0)()
            self._check(process)
        for other in self.processes if round(self.now / TICK) % 10 == 0 else ():
            if other is not process:
                self._relay(process, other)

    def _check(self, process):
        standing = [key for key, number in process.heard.items() if number > self.ended[key]]
        assert process.stopped or not standing, f"released at {self.now:.2f} s despite {standing}"


def act_at_random(network):
    random, buttons = network.random, network.buttons
    action = random.choice(
        ["add", "toggle", "end", "true", "false", "stop", "release", "restart", "stall"],
        p=[0.14, 0.38, 0.08, 0.06, 0.08, 0.04, 0.08, 0.07, 0.07],
    )
    if action == "add" and len(buttons) < 3:
        qos = random.choice(list(QOS))
        period = None if qos == "latched" and random.random() < 0.7 else random.choice([0.1, 0.3])
        button = network.button(qos, period, pressed=random.random() < 0.2)
        button.skew = random.normal(0, 0.3)
        network.set(button, button.pressed)
        network.run(QUIET + 1)  # One that ends at once cannot be told from a one-off.
    elif action == "toggle" and buttons:
        button = buttons[random.integers(len(buttons))]
        network.set(button, not button.pressed)
    elif action == "end" and buttons:
        buttons.pop(random.integers(len(buttons)))
    elif action in ("true", "false"):
        network.one_off(
            action == "true", random.choice(["plain", "latched"]), random.choice([1, 3])
        )
    elif action == "stop":
        network.stop()
    elif action == "release":
        network.release()
    elif action == "restart":
        network.processes.pop(0)
        network.start()
    elif action == "stall":
        network.processes[0].wakes_at = network.now + random.uniform(0.2, 4)
    network.run(random.choice([0, 0.05, 0.3, 1.5, 4]))


@everywhere
@pytest.mark.parametrize("seed", range(12))
def test_no_process_is_released_while_a_stop_that_it_has_heard_stands(middleware, seed):
    """``Network`` checks that after every message. At the end a release must also work."""
    network = Network(middleware, 3, seed, delay=[0, 0.1, 0.4][seed % 3], loss=[0, 0.3][seed % 2])
    for _ in range(30):
        act_at_random(network)
    network.loss = 0
    for button in network.buttons:
        network.set(button, False)
    network.run(8)
    assert not network.release()
    assert not network.stopped


@everywhere
@pytest.mark.parametrize("qos", QOS)
def test_idle_button_undoes_no_other_stop(middleware, qos):
    for stop in (Network.stop, lambda network: network.one_off(True)):
        network = Network(middleware, 2)
        network.button(qos, 0.1)
        stop(network)
        network.run(5)
        network.button(qos, 1.0)  # One that starts later looks like a one-off at first.
        network.set(network.button("latched"), False)
        network.run(10)
        network.buttons.clear()
        network.run(10)
        assert network.stopped
        assert not network.release()
        assert not network.stopped


@everywhere
@pytest.mark.parametrize(
    ("qos", "period"), [("plain", 0.5), ("best effort", 0.1), ("latched", None)]
)
def test_button_undoes_its_own_stop_and_is_named_until_then(middleware, qos, period):
    network = Network(middleware, 2)
    button = network.button(qos, period)
    for _ in range(2):
        network.set(button, True)
        network.run(1.5)
        assert network.stopped
        network.set(button, False)
        network.run(2)
        assert not network.stopped
    network.set(button, True)
    network.stop()
    network.run(30)
    assert network.release() == {button.graph.name}
    network.set(button, False)
    network.one_off(False)
    network.run(10)
    assert network.stopped  # by the command, which the failed release has left in place
    assert not network.release()
    assert not network.stopped


@everywhere
def test_two_buttons_hold_until_both_are_released_or_for_good_in_doubt(middleware):
    network = Network(middleware, 2)
    first, second = network.button(period=0.1), network.button(period=0.2)
    for button, pressed in ((first, True), (second, True), (first, False)):
        network.set(button, pressed)
        network.run(5)
        assert network.stopped
    network.set(second, False)
    network.run(1)
    assert network.stopped == (middleware in ("Cyclone", "Humble"))


@everywhere
@pytest.mark.parametrize("qos", ["plain", "latched"])
@pytest.mark.parametrize("times", [1, 5])
def test_one_off_false_undoes_a_one_off_true(middleware, qos, times):
    network = Network(middleware, 2)
    network.one_off(True, qos, times)
    network.run(2)
    assert network.stopped
    network.one_off(False, qos, times)
    network.run(QUIET + 0.5)
    assert not network.stopped


@everywhere
def test_button_that_dies_while_pressed_holds_until_a_person_releases(middleware):
    network = Network(middleware, 2)
    network.button(period=0.1, pressed=True)
    network.run(2)
    network.buttons.clear()
    network.button(period=0.1)
    network.run(60)
    assert network.stopped
    assert not network.release()
    assert not network.stopped


@everywhere
def test_late_false_does_not_undo_the_true_that_followed_it(middleware):
    """The second true is lost on the subscription that is late."""
    memory, senders, graph = StopMemory(), StopAttribution(), [Publisher("a", "/a", True, False)]
    for now in np.arange(0, 2, TICK):
        senders.look(graph, now)
    arrivals = [(BEST_EFFORT, 1), (PLAIN, 1), (PLAIN, 2), (PLAIN, 3), (BEST_EFFORT, 2)]
    for i, (subscription, number) in enumerate(arrivals):
        told = zip(("a", number, 100 * number), MIDDLEWARES[middleware], strict=True)
        message = StopMessage(number != 2, subscription, *(v if says else None for v, says in told))
        for statement in senders.statements(message, 2.0, 10**12 + i):
            memory.hear(statement, 2.0)
    assert memory.standing


@everywhere
def test_button_whose_clock_is_set_back_still_stops(middleware):
    network = Network(middleware, 2)
    button = network.button(period=0.1)
    network.run(2)
    button.skew = -3600
    network.set(button, True)
    network.run(0.1)
    assert network.stopped


def test_release_is_refused_for_a_button_that_only_one_process_hears():
    """Its stop topic may be remapped."""
    network = Network("Kilted")
    network.set(network.button("latched"), True)
    network.run(10)
    (process,), command = network.processes, StopMemory(np.inf)
    command.relayed(process.memory.relay(network.now), network.now)
    assert list(command.pressed(network.now + 1).values()) == [network.buttons[0].graph.name]


def test_relay_falls_silent_after_a_release_and_answers_a_process_that_missed_it():
    network = Network("Kilted", 2)
    network.stop()
    cut_off = network.processes.pop()
    network.release()
    network.run(60)
    assert not network.processes[0].memory.relay(network.now)
    network.processes.append(cut_off)
    network.run(1.5)
    assert not network.stopped
