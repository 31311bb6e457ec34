import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from smart_sensor_ros import InputError, make_scene
from smart_sensor_ros.geometry.camera import Camera
from smart_sensor_ros.optics.lens import LensSettings
from smart_sensor_ros.optics.photometry import star_photon_rate
from smart_sensor_ros.scenes.scene import Scene, Window
from smart_sensor_ros.scenes.streaks import Streaks
from smart_sensor_ros.scenes.view import PictureSettings, View

FOCAL_PX = 4000.0
CAMERA = Camera(101, 81, FOCAL_PX, FOCAL_PX, 50.0, 40.0)
VIEW = View(CAMERA, 1.0, PictureSettings(), LensSettings())
STAR_RATE = star_photon_rate(6.0, 0.03, 0.85)


@pytest.fixture
def one_star(tmp_path):
    """Makes skies with a single star in view, of magnitude 6 at RA 0 and declination 0."""
    path = tmp_path / "stars.csv"
    path.write_text("ra_deg,dec_deg,mag\n0,0,6\n90,0,1\n180,0,1\n270,0,1\n")
    usual = {"catalogue_file": str(path), "ra_deg": 0, "dec_deg": 0, "background_mag": 100}
    return lambda **changes: make_scene("sky", overrides=usual | changes)


def moments(light):
    y, x = np.indices(light.shape)
    mean = [np.average(axis, weights=light) for axis in (x, y)]
    return mean, [
        np.average((a - m) ** 2, weights=light) for a, m in zip((x, y), mean, strict=True)
    ]


def test_photons_against_the_astronomers_rule_and_the_paper(one_star):
    # Magnitude 0 is about 1,000 photons per second, cm² and ångström in the visual band.
    assert star_photon_rate(0, math.sqrt(4e-4 / math.pi), 1) / 4000 == pytest.approx(1000, rel=0.15)
    light = one_star().light(VIEW, 0.0)
    assert light.sum() == pytest.approx(STAR_RATE, rel=1e-5)
    # The star chip's paper counts 1195 in the central pixel after a quantum efficiency that it does
    # not state, so all that can be checked is that a usual one accounts for the difference.
    assert 0.3 < 1195 / (0.2 * light[40, 50]) < 0.6


def test_north_is_up_and_east_is_left_until_the_camera_rolls(one_star):
    step_px = FOCAL_PX * math.tan(math.radians(0.1))
    for pointing, expected in [
        ({"dec_deg": -0.1}, (50, 40 - step_px)),
        ({"ra_deg": -0.1}, (50 - step_px, 40)),
        ({"ra_deg": -0.1, "roll_deg": 90}, (50, 40 - step_px)),
    ]:
        np.testing.assert_allclose(one_star(**pointing).positions(VIEW, 0.0), [expected], atol=1e-6)


def test_smear_is_the_rate_times_the_exposure(one_star):
    light = one_star(rate_deg_s=(0, 2, 0)).mean_light(VIEW, Window(0.0, 0.2))
    length_px = FOCAL_PX * math.radians(0.4)
    mean, variance = moments(light)
    np.testing.assert_allclose(mean, (50 - length_px / 2, 40), atol=0.001)
    np.testing.assert_allclose(variance, (13 / 12 + length_px**2 / 12, 13 / 12), rtol=1e-3)
    assert light.sum() == pytest.approx(STAR_RATE, rel=1e-5)


@pytest.mark.parametrize("row_time_s", [0, 1e-3])
def test_streaks_agree_with_a_sum_of_instants(one_star, row_time_s):
    sky, window = one_star(rate_deg_s=(0.3, 3, 0), dec_deg=0.3), Window(-0.02, 0.03, row_time_s)
    ours, slow = (draw(sky, VIEW, window) for draw in (type(sky).mean_light, Scene.mean_light))
    np.testing.assert_allclose(moments(ours)[0], moments(slow)[0], atol=0.02)
    np.testing.assert_allclose(moments(ours)[1], moments(slow)[1], rtol=0.05)  # but for shear


def test_light_at_some_pixels_is_that_of_the_whole_frame():
    changes = {"rate_deg_s": (1, 2, 3), "stray_light": 900, "cosmic_rays_hz": 900, "false_stars": 2}
    sky = make_scene("sky", overrides=changes)
    windows = [Window(0.0, 0.01), Window(0.01, 0.09)]
    pixels = np.flatnonzero(sky.mean_light(VIEW, Window(0.0, 0.1)) > 2000)
    whole = [sky.mean_light(VIEW, window).take(pixels) for window in windows]
    np.testing.assert_allclose(sky.mean_light_at(VIEW, windows, pixels), whole, rtol=0.05)


def test_distortion_moves_stars_but_folds_none_in_from_outside(one_star):
    camera = Camera(101, 81, 200.0, 200.0, 50.0, 40.0, (-0.4, 0, 0, 0))
    view = View(camera, 1.0, PictureSettings(), LensSettings())
    u = math.tan(math.radians(10))
    mean, _ = moments(one_star(ra_deg=10).light(view, 0.0))
    assert mean[0] == pytest.approx(50 + 200 * u * (1 - 0.4 * u**2), abs=1e-3)
    folded_deg = math.degrees(math.atan(0.4**-0.5))  # where the polynomial returns to the centre
    assert one_star(ra_deg=-folded_deg, dec_deg=0).light(view, 0.0).sum() < 1e-9


def test_aberration_is_20_arcsec_towards_the_earths_motion(one_star):
    ((x, y),) = one_star(velocity_km_s=(0, 0, 29.79)).positions(VIEW, 0.0)
    assert (x, math.degrees((40 - y) / FOCAL_PX) * 3600) == pytest.approx((50, 20.496), abs=0.01)


def test_glow_glare_and_false_stars(one_star):
    pixel_arcsec2 = (206_264.8 / FOCAL_PX) ** 2
    glow = one_star(ra_deg=45, background_mag=21).light(VIEW, 0.0)
    np.testing.assert_allclose(glow, STAR_RATE * 1e-6 * pixel_arcsec2, rtol=1e-5)
    glare = one_star(ra_deg=45, stray_light=500, stray_light_angle_deg=90).light(VIEW, 0.0)
    assert (glare[-1, 0], glare[0, 0]) == pytest.approx((500, 500 / math.e**3))
    false = one_star(ra_deg=45, false_stars=100, false_star_mag=6)
    assert false.light(VIEW, 7.0).sum() == pytest.approx(100 * STAR_RATE, rel=0.05)
    assert not len(false.positions(VIEW, 7.0))


def test_cosmic_rays_come_at_their_rate_and_each_at_one_instant(one_star):
    sky = one_star(ra_deg=45, cosmic_rays_hz=50)
    frames = [sky.mean_light(VIEW, Window(0.01 * frame - 1, 0.01)) for frame in range(400)]
    assert np.mean([frame.max() < 1 for frame in frames]) == pytest.approx(math.exp(-0.5), abs=0.07)
    whole = sky.mean_light(VIEW, Window(-1.0, 4.0))
    np.testing.assert_allclose(whole, np.mean(frames, axis=0), rtol=1e-4, atol=1e-6)
    assert sky.travel_px(VIEW, 0, 0.01) > 0  # or a chip would take the light for steady


def angle_rad(quaternion, rotation):
    return (Rotation.from_quat(quaternion).inv() * rotation).magnitude()


def test_history_is_interpolated_from_its_first_row_and_held_after_its_last(tmp_path):
    rotations = Rotation.from_rotvec([[0, 0, 0.1], [0.3, 0, 0.1], [2, -1, 0.5]])
    path = tmp_path / "history.csv"
    table = np.column_stack(
        [[100, 101, 104], rotations.as_quat()[:, [3, 0, 1, 2]] * [[1], [-1], [1]]]
    )
    np.savetxt(path, table, delimiter=",", header="time_s,qw,qx,qy,qz")
    sky = make_scene("sky", overrides={"history_file": path})
    for time_s in (0, 0.4, 1, 2.5, 4, 9):
        assert angle_rad(sky.attitude(time_s), Slerp([0, 1, 4], rotations)(min(time_s, 4))) < 1e-9
    np.testing.assert_allclose(sky.rate_rad_s(9), 0)


def test_history_of_pointings_moves_the_camera_whatever_its_mounting(one_star, tmp_path):
    path = tmp_path / "history.csv"
    path.write_text("Time (s);RA (deg);Dec (deg);Roll (deg)\n0;359,5;0;0\n2;0,5;0;0\n")
    sky = one_star(history_file=path, mounting=(0.5, 0.5, 0.5, 0.5))
    np.testing.assert_allclose(sky.positions(VIEW, 1.0), [(50, 40)], atol=1e-6)
    np.testing.assert_allclose(sky.rate_rad_s(1.0), (0, 0, math.radians(-0.5)), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,q0,q1,q2,q3\n0,1,0,0,0\n", "which part is the scalar"),
        ("time_s,ra,dec,roll\n0,1,0,0\n", "what the unit is"),
        ("time,qx,qy,qz,qw\n0,0,0,0,1\n", "no column time_s"),
        ("time_s,qx,qy,qz,qw\n0,0,0,0,1\n0,0,0,0,1\n", "line 3: time_s must grow"),
        ("time_s,qx,qy,qz,qw\n0,0,0,0,1\n1,0,0,0,0\n", "line 3: the quaternion's length"),
        ("time_s,qx,qy,qz,qw\n0,0,,0,1\n", "line 2: qy is blank"),
        ("time_s,qx,qy,qz,qw\n", "no rows"),
    ],
)
def test_a_doubtful_history_is_refused(tmp_path, text, cause):
    path = tmp_path / "history.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=f"history.csv.*{cause}"):
        make_scene("sky", overrides={"history_file": path})


def about_z(angle_rad):
    return Rotation.from_rotvec([0, 0, angle_rad])


def test_a_stream_of_attitudes_is_joined_up_and_coasts_briefly(one_star):
    sky = one_star()
    for time_s in (10.0, 10.1, 10.2):
        sky.steer(time_s, about_z(time_s - 10).as_quat())
    for time_s, expected_rad in [(10.05, 0.05), (10.3, 0.3), (99, 0.7)]:
        assert angle_rad(sky.attitude(time_s), about_z(expected_rad)) < 1e-9
    sky.steer(100.0, about_z(2).as_quat())  # a lone attitude is a step
    assert sky.travel_px(VIEW, 100, 101) == 0 < sky.travel_px(VIEW, 99.9, 100.1)
    sky.steer(5.0, about_z(1).as_quat())  # time jumps back, and the old future goes
    assert angle_rad(sky.attitude(200), about_z(1)) < 1e-9


def test_rates_add_up_and_live_changes_start_from_the_last_frame(one_star):
    sky = one_star()
    sky.steer(0.0, (0, 0, 0, 1), rate_rad_s=(0, 0, 0.1))
    sky.steer(2.0, rate_rad_s=(0, 0, -0.3))
    sky.light(VIEW, 3.0)
    sky.update({"rate_deg_s": (0, 0, math.degrees(1))})
    assert angle_rad(sky.attitude(3.5), about_z(0.2 - 0.3 + 0.5)) < 1e-9
    sky.update({"roll_deg": 5})
    np.testing.assert_allclose(sky.positions(VIEW, 3.0), [(50, 40)], atol=1e-6)
    with pytest.raises(InputError, match="length 1"):
        sky.steer(4.0, (0, 0, 0, 0))
    with pytest.raises(InputError, match="rate_deg_s must be three"):
        sky.update({"rate_deg_s": 1})


def test_streaks_with_a_sigma_alone_are_gaussians_along_their_paths():
    paths = np.linspace((20.0, 15.0), (30.0, 15.0), 101)[:, None]
    streaks = Streaks(np.linspace(0, 1, 101), paths, np.array([1000.0]), sigma_px=1.5)
    light = np.zeros((31, 51), np.float32)
    streaks.near(np.array([15 * 51 + 25]), light.shape).add_to(light, Window(0.0, 1.0, 0.0))
    rows, columns = np.indices(light.shape)
    assert light.sum() == pytest.approx(1000, rel=1e-3)
    variances = [np.average(it**2, weights=light) for it in (rows - 15, columns - 25)]
    assert variances == pytest.approx([1.5**2 + 1 / 12, 1.5**2 + 1 / 12 + 10**2 / 12], rel=0.01)
