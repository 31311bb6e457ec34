"""Keeps the import paths and names of earlier releases working after code has moved."""

import importlib
import sys
from collections.abc import Callable
from functools import wraps
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A released module, and the modules that now hold what it had.
_MOVED: dict[str, tuple[str, ...]] = {
    "optics.calibration": ("formats.calibration",),
    "optics.camera": ("geometry.camera",),
    "ros.attitude_messages": ("ros.transport.attitude_messages",),
    "ros.demos": ("ros.graph.demos",),
    "ros.demos.barycenter": ("ros.graph.demos.barycenter",),
    "ros.demos.closed_loop": ("ros.graph.demos.closed_loop",),
    "ros.demos.monitor": ("ros.graph.demos.monitor",),
    "ros.demos.running": ("ros.graph.demos.running",),
    "ros.demos.star_field": ("ros.graph.demos.star_field",),
    "ros.demos.star_tracker": ("ros.graph.demos.star_tracker",),
    "ros.demos.tracking": ("ros.graph.demos.tracking",),
    "ros.faults": ("ros.sensor.faults",),
    "ros.free_running": ("ros.sensor.free_running",),
    "ros.graph": ("ros.graph.description", "ros.graph.demos"),
    "ros.harness": ("ros.testing.closed_loop",),
    "ros.health": ("ros.node.diagnostics",),
    "ros.in_process": ("ros.graph.in_process",),
    "ros.inlet": ("ros.transport.subscriber",),
    "ros.launching": ("ros.graph.launching",),
    "ros.lockstep": ("ros.lockstep.clock",),
    "ros.messages": ("ros.transport.messages",),
    "ros.node": ("ros.node.settings_node",),
    "ros.picture_inlet": ("ros.transport.image_subscriber",),
    "ros.process": ("ros.node.process",),
    "ros.roll_call": ("ros.lockstep.discovery",),
    "ros.sky_link": ("ros.scene.sky_link",),
    "ros.spinner": ("ros.node.executor",),
    "ros.tracks": ("ros.testing.tracks",),
    "ros.transport": ("ros.transport.publisher",),
    "ros.user_controller": ("ros.graph.user_controller",),
    "ros.world_link": ("ros.scene.world_link",),
    "scenes.gimbal": ("mechanics.gimbal",),
    "scenes.held_pictures": ("scenes.zero_order_hold",),
    "scenes.picture_light": ("imaging.picture_light",),
    "stars.attitude": ("released.attitude",),
    "stars.frame": ("released.frame",),
    "stars.identification": ("released.identification",),
    "stars.search": ("released.search",),
    "stars.star_shapes": ("released.star_shapes",),
    "stars.windows": ("released.windows",),
}
_RENAMED = {
    "Health": "Diagnostics",
    "HeldPictures": "ZeroOrderHold",
    "Inlet": "Subscriber",
    "InletSettings": "SubscriberSettings",
    "Outlet": "Publisher",
    "PictureInlet": "ImageSubscriber",
    "PictureInletSettings": "ImageSubscriberSettings",
    "RollCall": "Discovery",
    "Spinner": "Executor",
    "answer_roll_call": "answer_discovery",
}


def released_names(module_name: str) -> Callable[[str], Any]:
    """Return a module-level `__getattr__` that finds a released module's names where they went."""

    def look_up(name: str) -> Any:
        is_package = "__path__" in vars(sys.modules[module_name])
        if name[0] != "_" and not (is_package and find_spec(f"{module_name}.{name}")):
            for home in _MOVED[module_name.removeprefix(f"{__package__}.")]:
                members = vars(importlib.import_module(f"{__package__}.{home}"))
                if (new_name := _RENAMED.get(name, name)) in members:
                    return members[new_name]
        raise AttributeError(f"module {module_name!r} has no attribute {name!r}")

    return look_up


def released_keyword(old: str, new: str) -> Callable[[_Function], _Function]:
    """Return a decorator that lets callers go on naming an argument as a release did."""

    def decorate(function: _Function) -> _Function:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **{new if k == old else k: v for k, v in keywords.items()})

        return cast(_Function, call)

    return decorate


class _MovedModules(MetaPathFinder, Loader):
    """Asked last, so it answers only for paths that no file has."""

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package == __package__ and name in _MOVED:
            return ModuleSpec(fullname, self, is_package=name == "ros.demos")
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = released_names(module.__name__)

    def get_code(self, fullname: str) -> CodeType:
        """Return what `python -m` runs for a moved module."""
        home = f"{__package__}.{_MOVED[fullname.partition('.')[2]][0]}"
        program = f"import runpy; runpy.run_module({home!r}, run_name='__main__', alter_sys=True)"
        return compile(program, fullname, "exec")


def keep_released_paths() -> None:
    sys.meta_path.append(_MovedModules())
