"""From a name, a file, an entry point or an object to a configured protocol or controller."""

import copy
import hashlib
import inspect
import os
import sys
import types
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from protocols.contract import Configurable, Node, Protocol
from protocols.guard import Guarded, describe_exception
from protocols.overlay.maxweight import MaxWeight, MaxWeightBiased
from protocols.overlay.tmw import Tmw
from protocols.overlay.tmw_plus import TmwPlus
from protocols.overlay.tucrl.controller import Tucrl
from protocols.underlay.backpressure import Backpressure
from protocols.underlay.forwarding import Ecmp, Hold, Ospf, Static
from protocols.underlay.randomized import Randomized
from protocols.underlay.threshold import Threshold
from topologies.errors import InputError, PluginError, at, unknown
from topologies.readers.text import read_text

ENTRY_POINT_GROUP = "overlaylab.protocols"


class Legacy(Configurable):
    """No control: overlay nodes run the underlay's protocol."""


PROTOCOLS: dict[str, type[Configurable]] = {
    "ospf": Ospf,
    "ecmp": Ecmp,
    "randomized": Randomized,
    "backpressure": Backpressure,
    "static": Static,
    "hold": Hold,
    "threshold": Threshold,
}
CONTROLLERS: dict[str, type[Configurable]] = {
    "legacy": Legacy,
    "maxweight": MaxWeight,
    "maxweight-biased": MaxWeightBiased,
    "tmw": Tmw,
    "tmw-plus": TmwPlus,
    "tucrl": Tucrl,
}
_BUILT_IN = {kind: name for name, kind in (PROTOCOLS | CONTROLLERS).items()}


def installed() -> list[str]:
    return sorted(entry_points(group=ENTRY_POINT_GROUP).names)


def is_built_in(configured: object) -> bool:
    return (configured if isinstance(configured, type) else type(configured)) in _BUILT_IN


def label(spec: object) -> str:
    """How a protocol is named in results."""
    if isinstance(spec, str):
        return spec if (parts := split_file(spec)) is None else f"{Path(parts[0]).name}:{parts[1]}"
    kind = spec if isinstance(spec, type) else type(spec)
    return _BUILT_IN.get(kind, kind.__name__)


def split_file(spec: object) -> tuple[str, str] | None:
    """('mine.py', 'Mine') for 'mine.py:Mine'; None for any other kind of spec."""
    if isinstance(spec, str):
        file, _, name = spec.rpartition(":")
        if spec.endswith(".py"):
            raise InputError(f"name the class too, as in '{spec}:MyProtocol'")
        if file.endswith(".py"):
            return file, name
    return None


def configure(
    spec: object, options: Mapping[str, Any], folder: Path, controller: bool = False
) -> Configurable:
    """Look the spec up and check its options. Any protocol can also serve as a controller."""
    found = _find(spec, folder, controller) if isinstance(spec, str) else spec
    kind = found if isinstance(found, type) else type(found)
    if not (issubclass(kind, Protocol) or (controller and kind in _BUILT_IN)):
        raise InputError(f"{kind.__name__} must be a subclass of protocols.Protocol")
    if issubclass(kind, Protocol) and kind.decide is Protocol.decide:
        raise InputError(f"{kind.__name__} must define decide(self, view)")
    if isinstance(found, Configurable):
        if options:
            raise InputError("options cannot be applied to an object; pass them to its constructor")
        return found
    try:
        with at("options"):
            return kind(**options)
    except InputError:
        raise
    except Exception as error:
        place, cause = describe_exception(error, inspect.getfile(kind.__init__))
        raise PluginError(f"{place or kind.__name__}: cannot create {kind.__name__}: {cause}") from error


def instantiate(
    template: Protocol, node: Node, rng: np.random.Generator, faults: list[PluginError] | None = None
) -> Protocol:
    """A started copy of a configured protocol, for one node."""
    try:
        protocol = copy.deepcopy(template)
    except Exception as error:
        raise PluginError(
            f"{label(template)} cannot be copied for each node ({error}); open files in start()"
        ) from error
    if not is_built_in(protocol):
        protocol = Guarded(protocol, faults)
    protocol.node, protocol.rng = node, rng
    protocol.start()
    return protocol


def _find(spec: str, folder: Path, controller: bool) -> object:
    if parts := split_file(spec):
        return _from_file(folder / parts[0], parts[1])
    known = CONTROLLERS | PROTOCOLS if controller else PROTOCOLS
    if spec in known:
        return known[spec]
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=spec):
        try:
            return entry.load()
        except Exception as error:
            raise PluginError(f"cannot load {entry.value}: {type(error).__name__}: {error}") from error
    what, (file, _, name) = "controller" if controller else "protocol", spec.rpartition(":")
    if file and os.path.isfile(folder / f"{file}.py"):
        raise InputError(unknown(what, spec, [f"{file}.py:{name}"]))
    if (spelt := spec.replace("+", "-plus")) in known:  # by similarity alone, tmw+ would be taken for tmw
        raise InputError(f"unknown {what} {spec!r}; did you mean {spelt!r}?")
    raise InputError(unknown(what, spec, [*known, *installed()]))


def _from_file(path: Path, name: str) -> object:
    with at(path):
        source = read_text(path)[0]
    # Named by place and content: one file is run once, and again if it is edited.
    module_name = (
        "overlaylab_plugin_" + hashlib.sha256(f"{path.resolve()}\n{source}".encode()).hexdigest()[:16]
    )
    if module_name not in sys.modules:
        module = sys.modules[module_name] = types.ModuleType(module_name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[module_name]
            place, cause = describe_exception(error, str(path))
            if isinstance(error, SyntaxError) and place is None:
                place, cause = f"{path}, line {error.lineno}", f"SyntaxError: {error.msg}"
            raise PluginError(f"{place or path}: {cause}") from error
    classes = {key: value for key, value in vars(sys.modules[module_name]).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"{path}: {unknown('class', name, classes)}")
    return classes[name]
