"""The wrapper around a user's protocol: it checks what comes out and says where a fault lies."""

import inspect
import operator
import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from protocols.contract import Protocol, Service, View
from topologies.errors import InputError, PluginError, unknown

Result = TypeVar("Result")


class _Breach(Exception):
    """The plug-in returned something that the contract forbids."""


def describe_exception(error: BaseException, file: str | None) -> tuple[str | None, str]:
    """The last line of `file` that the exception passed through, and the exception in words."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return (f"{file}, line {lines[-1]}" if lines else None), f"{type(error).__name__}: {error}"


def plain(value: Any, depth: int = 0) -> Any:
    """A copy made only of what a message can hold."""
    if depth > 16:
        raise _Breach("a message is nested deeper than 16 levels")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str | int | np.integer) for key in value):
        return {plain(key): plain(item, depth + 1) for key, item in value.items()}
    if (
        value is None
        or isinstance(value, float | str | bytes)
        or (isinstance(value, int) and abs(value) < 2**63)
    ):
        return value
    raise _Breach(
        f"{repr(value)[:60]} cannot go in a message; use numbers, text, lists and dicts with text keys"
    )


class Guarded(Protocol):
    """Shows the plug-in copies of the node's state, so that it cannot disturb the real queues.

    Given a `faults` list, a fault is put there and the node does nothing, so that
    the slot ends with every packet accounted for.
    """

    def __init__(self, inner: Protocol, faults: list[PluginError] | None) -> None:
        self.inner, self.faults = inner, faults
        self.slot: int | None = None
        self._routes: tuple[Any, Any] = ((), ())

    def start(self) -> None:
        self.inner.node, self.inner.rng = self.node, self.rng
        self._call("start", lambda _: None)

    def watches(self) -> Iterable[str]:
        return self._call("watches", lambda names: [str(name) for name in names])

    def routes_changed(self, view: View) -> None:
        self._routes = tuple(map(tuple, view.next_hops)), tuple(map(tuple, view.progress))
        self._call("routes_changed", lambda _: None, self._copy(view))

    def announce(self, view: View) -> Iterable[tuple[str, Any]]:
        return self._call("announce", self._checked_messages, self._copy(view))

    def receive(self, sender: str, body: Any) -> None:
        self._call("receive", lambda _: None, sender, body)

    def decide(self, view: View) -> Iterable[tuple[int, int, int]]:
        return self._call("decide", lambda offers: self._checked_offers(offers, view), self._copy(view))

    def explain(self) -> Mapping[str, Any]:
        return self._call("explain", lambda reasons: {str(key): plain(reasons[key]) for key in reasons})

    def service(self, view: View) -> Service | None:
        return self._call("service", self._checked_service, self._copy(view))

    def _copy(self, view: View) -> View:
        self.slot = view.slot
        queues = {name: tuple(backlog) for name, backlog in view.queues.items()}
        return View(view.slot, tuple(view.backlog), tuple(view.capacity), _Watched(queues), *self._routes)

    def _call(self, hook: str, check: Callable[[Any], Result], *arguments: Any) -> Result:
        method = getattr(self.inner, hook)
        returned = None
        try:
            returned = method(*arguments)
            return check(returned)
        except (Exception, SystemExit) as error:
            code = getattr(inspect.unwrap(method), "__code__", None)
            place, cause = describe_exception(error, code and code.co_filename)
            if isinstance(error, _Breach | InputError):
                cause = str(error)
            if place is None and code:  # no traceback leads there: point at the yield, or the method
                frame = getattr(returned, "gi_frame", None)
                place = f"{code.co_filename}, line {frame.f_lineno if frame else code.co_firstlineno}"
            when = "on starting" if self.slot is None else f"in slot {self.slot}"
            name = f"{type(self.inner).__name__}.{hook}"
            fault = PluginError(f"{place}: {name} at node {self.node.name!r} {when}: {cause}")
            fault.__cause__ = error
            if self.faults is None:
                raise fault from error
            self.faults.append(fault)
            return check(())

    def _checked_offers(self, offers: Any, view: View) -> list[tuple[int, int, int]]:
        if offers is not None and not isinstance(offers, Iterable):
            raise _Breach(f"it returned {offers!r}; return or yield (port, class, packets) offers")
        links, room = self.node.links, list(view.capacity)
        checked: list[tuple[int, int, int]] = []
        for offer in () if offers is None else offers:
            try:
                port, k, packets = map(operator.index, offer)
            except (TypeError, ValueError):
                raise _Breach(
                    f"an offer must be three integers (port, class, packets), not {offer!r}"
                ) from None
            if not 0 <= port < len(links):
                raise _Breach(f"offer on port {port}, but the node has {len(links)} outgoing link(s)")
            if not 0 <= k < len(self.node.classes):
                raise _Breach(f"offer for class {k}, but there are {len(self.node.classes)} class(es)")
            if packets < 0:
                raise _Breach(f"offer of a negative number of packets ({packets})")
            if not packets:
                continue
            if packets > room[port]:
                total, capacity = view.capacity[port] - room[port] + packets, view.capacity[port]
                limit = (
                    f"over its capacity of {capacity}" if capacity else "which is down (view.capacity is 0)"
                )
                raise _Breach(f"infeasible offer of {total} packet(s) on link {links[port].name}, {limit}")
            if self.node.one_link and checked and checked[0][0] != port:
                raise _Breach("infeasible offers on two links under one-link scheduling (see node.one_link)")
            room[port] -= packets
            checked.append((port, k, packets))
        return checked

    def _checked_messages(self, messages: Any) -> list[tuple[str, Any]]:
        checked = [(neighbour, plain(body)) for neighbour, body in messages or ()]
        for neighbour, _ in checked:
            if neighbour not in self.node.neighbours:
                raise _Breach(f"message to an {unknown('neighbour', neighbour, self.node.neighbours)}")
        return checked

    def _checked_service(self, service: Any) -> Service | None:
        if service is None:
            return None
        if not isinstance(service, Service):
            raise _Breach("it must return a Service or None")
        ports, classes = range(len(self.node.links)), range(len(self.node.classes))
        entries = [(port, k, value) for k, row in service.split.items() for port, value in row.items()]
        for port, k, value in entries + [(*key, value) for key, value in service.limits.items()]:
            if port not in ports or (k is not None and k not in classes) or not 0 <= value <= 1:
                raise _Breach(f"port {port}, class {k}, fraction {value} is out of range")
        if any(row and abs(sum(row.values()) - 1) > 1e-6 for row in service.split.values()):
            raise _Breach("each class's split must sum to 1")
        return service


class _Watched(dict[str, tuple[int, ...]]):
    def __missing__(self, name: str) -> tuple[int, ...]:
        raise _Breach(f"it reads the queues of {name!r} without naming that node in watches()")
