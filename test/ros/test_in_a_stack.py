"""A node among others: its topics, its calibration, its parameters and its start."""

import os
import signal
import subprocess
import sys

import pytest
import yaml
from geometry_msgs.msg import Vector3Stamped
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from ros_probe import PATIENCE_S, bright_spot, stamp_s_of
from sensor_msgs.msg import CameraInfo, Image

from smart_sensor_ros import InputError, make_sensor
from smart_sensor_ros.chips.presets import model_names
from smart_sensor_ros.ros.graph.description import named_sensor, our_node
from smart_sensor_ros.ros.graph.loopback import stay_on_loopback
from smart_sensor_ros.ros.sensor_node import SensorNode
from smart_sensor_ros.ros.transport import fast_path

WTA = {"chip": "wta_tracker"}
INFO = CameraInfo(width=64, height=64, k=[300.0, 0.0, 20.0, 0.0, 300.0, 30.0, 0.0, 0.0, 1.0])


@pytest.mark.parametrize(
    ("node", "remappings", "topic"),
    [
        ("sensor_node", {"scene/image": "image_raw"}, "image_raw"),
        ("sensor_node", {"overlay": "scene/image"}, "scene/image"),
        ("sensor_node", {"scene/camera_info": "camera_info"}, "camera_info"),
        ("sensor_node", {"scene/image/compressed": "overlay/compressed"}, "overlay/compressed"),
    ],
)
def test_a_node_refuses_to_listen_to_itself(probe, node, remappings, topic):
    with pytest.raises(InputError, match=f"{probe.namespace}/{topic} is both .* namespace:="):
        probe.run(our_node(node, {}, remappings))


def test_an_input_may_take_the_name_that_a_remapped_output_has_left(probe):
    probe.run(our_node("sensor_node", WTA, {"scene/image": "image_raw", "image_raw": "noisy"}))
    (frame,) = probe.camera("image_raw").show(bright_spot(), probe.record("noisy", Image))
    assert frame.encoding == "mono16"


def test_the_start_up_line_names_the_chip_its_size_rate_and_topics(probe, capfd):
    probe.run(named_sensor("front", WTA, {"scene/image": "/cam/image"}))
    (line,) = [line for line in capfd.readouterr().err.splitlines() if "wta_tracker" in line]
    for fact in ("64x64", "30 Hz", "in: /cam/image ", f" {probe.namespace}/front/target "):
        assert fact in line


def first_answer(probe, *, after_the_image=lambda: None):
    """Send one image only, once it cannot be lost, and return the x/z of its bearing."""
    bearings, camera = probe.record("target/bearing", Vector3Stamped), probe.camera()
    node = probe.graphs[0].nodes["sensor_node"]

    def is_connected():
        images = [it for it in node.subscriptions if it.topic_name.endswith("scene/image")]
        return len(images) == 1 and node.count_subscribers("target/bearing")

    probe.wait(is_connected)
    stamp_s = camera.publish(bright_spot(50, 30))
    after_the_image()
    probe.wait(lambda: bearings)
    assert stamp_s_of(bearings[0]) == stamp_s
    return bearings[0].vector.x / bearings[0].vector.z


@pytest.mark.parametrize("camera_is_first", [True, False])
def test_a_latched_calibration_serves_the_first_image(probe, camera_is_first):
    start = [lambda: probe.run(our_node("sensor_node", {**WTA, "node.info_wait_s": PATIENCE_S}))]
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    start.append(lambda: probe.publisher("scene/camera_info", CameraInfo, latched).publish(INFO))
    for step in reversed(start) if camera_is_first else start:
        step()
    assert first_answer(probe) == pytest.approx(0.1)


@pytest.mark.parametrize("reliability", [ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT])
def test_the_first_image_waits_for_a_calibration_that_comes_after_it(probe, reliability):
    qos = QoSProfile(depth=1, reliability=reliability)
    infos = probe.publisher("scene/camera_info", CameraInfo, qos)
    probe.run(our_node("sensor_node", {**WTA, "node.info_wait_s": PATIENCE_S}))

    def late():
        probe.node.create_timer(0.3, lambda: infos.publish(INFO))

    assert first_answer(probe, after_the_image=late) == pytest.approx(0.1)


def test_a_silent_calibration_costs_no_image(probe):
    probe.publisher("scene/camera_info", CameraInfo)
    probe.run(our_node("sensor_node", {**WTA, "node.info_wait_s": 0.3}))
    camera = make_sensor("wta_tracker").view.camera
    assert first_answer(probe) == pytest.approx((50 - camera.cx) / camera.fx)
    probe.wait(lambda: "going on without a calibration" in probe.diagnostics()["message"])


def dump(node):
    """Return what `ros2 param dump` prints, as nested dicts."""
    tree = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        *groups, key = name.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[key] = parameter.value
    return {node.get_fully_qualified_name(): {"ros__parameters": tree}}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *(("sensor_node", {"chip": chip, "width": 64, "height": 48}) for chip in model_names()),
        ("scene_node", {"source": "world", "lockstep.enabled": True}),
        ("attitude_node", {}),
        ("gimbal_node", {}),
        ("controller_node", {}),
    ],
)
def test_a_node_starts_from_its_own_dump(probe, tmp_path, name, parameters):
    node, path = probe.run(our_node(name, parameters)).nodes[name], tmp_path / "dump.yaml"
    path.write_text(yaml.safe_dump(dump(node)))
    words = [
        "--ros-args",
        "--params-file",
        str(path),
        "-r",
        f"__node:={name}",
        "-r",
        "/clock:=clock",
    ]
    again = type(node)(context=node.context, namespace=probe.namespace, cli_args=words)
    probe.callback(again.destroy_node)
    assert dump(again) == dump(node)
    if name == "sensor_node":
        assert make_sensor(path).settings == node.chip.settings


def test_descriptors_carry_the_ranges_that_a_slider_can_show(probe):
    node = probe.run(our_node("sensor_node", WTA)).nodes["sensor_node"]
    (share,) = node.describe_parameter("faults.drop_fraction").floating_point_range
    (depth,) = node.describe_parameter("node.queue_depth").integer_range
    assert (share.from_value, share.to_value, depth.from_value, depth.to_value) == (0, 1, 1, 10_000)
    assert node.describe_parameter("exposure_s").floating_point_range
    assert not node.describe_parameter("seed").integer_range
    assert node.set_parameters([Parameter("faults.drop_fraction", value=1)])[0].successful


def test_parameters_are_found_without_rclpys_private_list_of_them(probe):
    class Hidden(SensorNode):
        def __getattribute__(self, name):
            is_ours = "smart_sensor_ros" in sys._getframe(1).f_globals["__name__"]
            return (
                None
                if name == "_parameter_overrides" and is_ours
                else super().__getattribute__(name)
            )

    node = probe.run().add(Hidden, "sensor_node", {**WTA, "width": 20, "faults.delay_s": 1})
    assert (node.chip.shape, node.get_parameter("faults.delay_s").value) == ((64, 20), 1)


def test_a_change_of_rclpys_private_api_hands_over_to_the_stock_executor(probe, monkeypatch, capfd):
    monkeypatch.setattr(fast_path, "is_on", True)
    monkeypatch.setattr(fast_path, "_bindings", object)
    probe.run(our_node("sensor_node", WTA))
    probe.wait(lambda: not fast_path.is_on)
    assert probe.camera().show(bright_spot(), probe.record("image_raw", Image))
    assert capfd.readouterr().err.count("stock executor") == 1


def test_a_sourced_ros_does_not_take_a_demo_off_this_machine_but_the_flag_does(monkeypatch):
    sourced = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "robot"}
    humble = {"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0"}
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    for before, after in [
        (sourced, local),
        (humble, humble | local | {"ROS_LOCALHOST_ONLY": "1"}),
        (sourced | {"SMART_SENSOR_NETWORK": "1"},) * 2,
    ]:
        profile = {"FASTRTPS_DEFAULT_PROFILES_FILE": "theirs.xml"}
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", before | profile)  # which DDS does not see
            stay_on_loopback()
            assert os.environ == after | profile


def test_a_graph_starts_beside_a_node_with_other_discovery_options():
    """Cyclone DDS refuses that, unless the graph takes the same options."""
    script = (
        "import rclpy; from smart_sensor_ros.ros.graph import description, in_process\n"
        "rclpy.init(); theirs = rclpy.create_node('theirs')\n"
        "in_process.RunningGraph([description.our_node('gimbal_node', {})]).close()"
    )
    environment = {**os.environ, "ROS_STATIC_PEERS": "127.0.0.1"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.parametrize(
    ("words", "status"),
    [(["smart_sensor_ros.ros.sensor_node"], 0), (["smart_sensor_ros", "chips"], 130)],
)
def test_ctrl_c_during_the_imports_prints_no_traceback(tmp_path, words, status):
    (tmp_path / "yaml.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    ended = subprocess.run(
        [sys.executable, "-m", *words],
        cwd=tmp_path,
        capture_output=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        timeout=PATIENCE_S,
    )
    assert (ended.returncode, ended.stderr) == (status, b"")


def test_importing_the_package_leaves_another_programs_ctrl_c_alone():
    script = (
        f"import signal  # {'long ' * 100}\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); import smart_sensor_ros\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
