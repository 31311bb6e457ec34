"""Goes from an image to a pose by the stages of release 1, which printed star_stages.json."""

import json
import math

import numpy as np
from smart_sensor_ros.optics.camera import Camera
from smart_sensor_ros.stars.attitude import Earlier, Knowledge, fit_pose
from smart_sensor_ros.stars.frame import Frame, Pose
from smart_sensor_ros.stars.identification import Identifier
from smart_sensor_ros.stars.search import Search, Sky

from smart_sensor_ros.optics.psf import add_stars
from smart_sensor_ros.stars import load_catalogue, star_shapes, windows
from smart_sensor_ros.stars.celestial import matrix_from_pointing, turned
from smart_sensor_ros.stars.index_cache import index_of
from smart_sensor_ros.stars.peaks import find_candidates

TRUTH = matrix_from_pointing(84.0, -1.0, 20.0)
RATE_RAD_S = np.array([0.01, -0.02, 0.005])


def photograph(directions):
    rays = directions @ TRUTH
    xy = 2000 * rays[:, :2] / rays[:, 2:] + (255.5, 191.5)
    xy = xy[(rays[:, 2] > 0) & (xy > 9).all(axis=1) & (xy < (502, 374)).all(axis=1)][:25]
    light = np.zeros((384, 512), np.float32)
    add_stars(light, xy, np.geomspace(2e5, 2e4, len(xy)), sigma_px=1.1)
    return np.random.RandomState(0).normal(light + 100, 10).astype(np.float32)


def find(grey):
    candidates = find_candidates(grey, least_noise=0.6)
    shapes = windows.fit_shapes(grey, candidates.rows)
    alone = star_shapes.stand_alone(shapes, candidates, 0.6)
    shapes, amid_texture = shapes[alone], candidates.amid_texture[alone]
    typical = star_shapes.typical_ellipse(shapes, amid_texture)
    shapes = shapes[star_shapes.look_like_stars(shapes, amid_texture, typical)]
    shapes = shapes[np.argsort(-shapes["flux"])]
    matched = np.zeros(len(shapes), windows.WINDOW)
    matched["xy"], matched["noise"], matched["flatten"] = shapes["xy"], 10, 3
    matched["ellipse"] = star_shapes.likely_ellipses(shapes, typical)
    centres = windows.fit_centres(grey, matched, windows.Detector())
    return centres, windows.phase_bias_px(centres["xy"], matched, 0.2)


def run():
    catalogue = load_catalogue()
    directions = catalogue.directions()
    sky = Sky(directions, np.ascontiguousarray(directions.T, np.float32), index_of(catalogue))
    centres, bias_px = find(photograph(directions))
    camera = Camera.from_fov(512, 384, 15.0)
    frame = Frame.of(centres["xy"], camera, 0.01, None)
    unknown, velocity_km_s = Knowledge(False, None, None), np.array([30.0, 0, 0])
    found = Search(frame, sky, unknown, velocity_km_s, 1e-6).anywhere((0.9, 1.1), math.inf)
    nearby = Pose(turned(TRUTH, np.array([0, 5e-4, 0])), found.fit.pose.zoom)
    tracked = Search(frame, sky, unknown, None, 1e-6).track(nearby)

    identifier = Identifier(frame, sky.rows, sky.patterns)
    guesses = (guess for step in identifier.guesses((0.9, 1.1), None) for guess in step)
    guess = next(pose for pose, four in guesses if identifier.pairs(pose).chance(four) < 1e-9)
    pairs = identifier.pairs(nearby, radius=0.002, count=12)

    rolling = Frame.of(centres["xy"], camera, 0.01, centres["xy"][:, 1] * 1e-5)
    stars, variances = directions[tracked.stars], frame.variances[tracked.points]
    earlier = Earlier(turned(TRUTH, -0.1 * RATE_RAD_S), 1e-12 * np.eye(3), 0.1)
    known = Knowledge(is_calibrated=False, rate_rad_s=None, earlier=earlier)
    fit = fit_pose(frame, tracked.points, stars, variances, nearby, known)
    given = fit_pose(
        rolling, tracked.points, stars, variances, nearby, Knowledge(False, RATE_RAD_S, None)
    )
    return {
        "xy": centres["xy"],
        "sigma_px": centres["variance_px2"] ** 0.5,
        "skew_per_noise": centres["skew_per_noise"],
        "bias_px": bias_px,
        "steadied": rolling.steadied(RATE_RAD_S, 1.02),
        "found_attitude": found.fit.pose.attitude,
        "found_zoom": found.fit.pose.zoom,
        "found_stars": found.stars,
        "tracked_attitude": tracked.fit.pose.attitude,
        "guessed_attitude": guess.attitude,
        "paired_stars": pairs.stars,
        "misses": pairs.misses,
        "log_chance": math.log(pairs.chance(used=[0, 3])),
        "fitted_rate_rad_s": fit.pose.rate_rad_s,
        "fitted_sigmas": fit.covariance.diagonal() ** 0.5,
        "attitude_at_given_rate": given.pose.attitude,
    }


if __name__ == "__main__":
    print(json.dumps({name: np.asarray(value).tolist() for name, value in run().items()}))
