"""The nodes live through what goes wrong in a stack, and /diagnostics says what it was."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from ros_probe import KEEPS_BACKLOG, PATIENCE_S, bright_spot, crash, image_message, stamp_s_of
from sensor_msgs.msg import CameraInfo, Image

WTA = {"chip": "wta_tracker"}


def test_bad_messages_are_counted_logged_once_and_skipped(probe):
    node = probe.start("sensor_node", WTA | KEEPS_BACKLOG)
    camera, targets = probe.camera(), probe.record("target", PointStamped)
    camera.show(bright_spot(1, 1), targets)
    no_step, short = (image_message(bright_spot(2, 2), "rgb8") for _ in range(2))
    no_step.step, short.data = 0, short.data[:100]
    unknown_to_gazebo = Image(width=64, height=64)
    for message in (no_step, unknown_to_gazebo, short):
        camera.publish(message)
    probe.wait(lambda: probe.diagnostics()["rejected"] == "3")
    assert f"{probe.namespace}/scene/image" in probe.diagnostics()["message"]
    assert node.output().count("rejected a message") == 1
    assert "step" in node.output()
    assert camera.show(bright_spot(3, 3), targets)[0].point.x == 3
    assert 2 not in [target.point.x for target in targets]


def test_a_camera_that_dies_is_missed_and_one_that_returns_is_heard(probe):
    probe.start("sensor_node", {**WTA, "node.silence_s": 0.3})
    silence = f"no scene received on {probe.namespace}/scene/image"
    targets = probe.record("target", PointStamped)
    for _ in range(2):
        probe.wait(lambda: silence in probe.diagnostics()["message"])
        scene = probe.start("scene_node", WTA)
        probe.wait(lambda: targets and silence not in probe.diagnostics()["message"])
        crash(scene)
        targets.clear()
    assert int(probe.diagnostics()["frames"]) > 0


def test_backward_repeated_and_zero_stamps_each_give_a_frame(probe):
    probe.start("sensor_node", WTA)
    camera, targets = probe.camera(), probe.record("target", PointStamped)
    camera.show(bright_spot(1, 1), targets)
    for index, stamp_s in enumerate([500, 500, 20, 0, 21]):
        camera.publish(bright_spot(10 + index, 1), stamp_s)
        probe.wait(lambda index=index: targets[-1].point.x == 10 + index)
        assert stamp_s_of(targets[-1]) == stamp_s or (stamp_s == 0 < stamp_s_of(targets[-1]))


def test_a_flood_drops_the_oldest_and_every_frame_is_accounted_for(probe):
    probe.start("sensor_node", {"width": 1600, "height": 1200, "node.queue_depth": 5})
    camera = probe.camera(qos=1000)
    infos = probe.record("camera_info", CameraInfo)
    camera.show(bright_spot(), infos)
    first = len(infos)
    for stamp_s in range(1000, 1300):
        camera.publish(bright_spot(), stamp_s)
    probe.wait(lambda: stamp_s_of(infos[-1]) == 1299)
    answered = [stamp_s_of(info) for info in infos[first:] if stamp_s_of(info) >= 1000]
    assert answered == sorted(answered)
    assert len(answered) < 300
    probe.wait(lambda: int(probe.diagnostics()["dropped"]) >= 300 - len(answered))
    assert "dropped" in probe.diagnostics()["message"]


def test_a_stalled_subscriber_holds_up_no_one(probe):
    probe.start("sensor_node", {"width": 640, "height": 480})
    stalled = probe.start("attitude_node")
    camera, frames = probe.camera(), probe.record("image_raw", Image, 1)
    probe.wait(lambda: probe.node.count_subscribers(f"{probe.namespace}/image_raw") > 1)
    stalled.send_signal(signal.SIGSTOP)
    try:
        for _ in range(40):
            (frame,) = camera.show(bright_spot(), frames)
            frames.clear()
    finally:
        stalled.send_signal(signal.SIGCONT)
    assert frame.width == 640


def test_a_frame_has_one_exposure_however_often_it_changes(probe):
    probe.start("sensor_node", WTA)
    probe.start("scene_node", {**WTA, "rate_hz": 300, "scene.level": 0.1})
    frames = probe.record("image_raw", Image)
    probe.wait(lambda: frames)
    for exposure_s in [0.04, 0.01] * 5:
        assert probe.set("sensor_node", "exposure_s", exposure_s).successful
        count = len(frames)
        probe.wait(lambda count=count: len(frames) > count + 5)
    rows_dn = np.array([np.frombuffer(it.data, np.uint16).reshape(64, 64).mean(1) for it in frames])
    assert np.ptp(rows_dn, axis=1).max() < 30
    assert np.ptp(rows_dn) > 900


@pytest.mark.parametrize("name", ["sensor_node", "scene_node", "attitude_node", "gimbal_node"])
@pytest.mark.parametrize("signals", [[signal.SIGINT] * 2, [signal.SIGTERM]], ids=["int", "term"])
def test_signals_end_a_node_quietly(probe, name, signals):
    node = probe.start(name)
    probe.wait(lambda: (name, probe.namespace) in probe.node.get_node_names_and_namespaces())
    for number in signals:
        node.send_signal(number)
    assert node.wait(PATIENCE_S) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{exposure: 0.1}", "did you mean 'exposure_s'"),
        ("{chip: wta}", "unknown chip 'wta'"),
        ("{pixel: {prnu: 2}}", "pixel.prnu must be 0 to 0.5"),
        ("{width: [", "sensor.yaml"),
    ],
)
def test_a_bad_parameter_file_is_refused_with_the_cause(probe, tmp_path, text, cause):
    (tmp_path / "sensor.yaml").write_text(f"/**:\n  ros__parameters: {text}\n")
    node = probe.start("sensor_node", {}, "--params-file", tmp_path / "sensor.yaml")
    assert node.wait(PATIENCE_S) == 2
    assert cause in node.output()


INTERRUPTED_START = """
import ctypes, signal, sys, weakref
from rclpy.node import Node
from smart_sensor_ros.ros.node.process import run_node

def stop(*_):
    signal.raise_signal(signal.SIGTERM)

def make_node():
    {step}
    return Node("interrupted")

sys.exit(run_node(make_node))
"""


@pytest.mark.parametrize(
    "step",
    [
        pytest.param("ctypes.pythonapi.PyRun_SimpleString(b'stop()')", id="C that prints errors"),
        pytest.param("weakref.finalize(set(), stop)", id="a finaliser"),
        pytest.param("exec('signal.raise_signal(signal.SIGINT)')", id="generated code"),
        pytest.param("stop(); signal.pause()", id="a start that never ends"),
    ],
)
def test_a_signal_is_quiet_wherever_it_meets_a_node_that_starts(step):
    program = [sys.executable, "-c", INTERRUPTED_START.format(step=step)]
    ended = subprocess.run(program, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (ended.returncode, ended.stderr) == (0, "")
