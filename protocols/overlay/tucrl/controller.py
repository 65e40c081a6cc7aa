"""TUCRL as a central controller."""

from protocols.contract import Configurable
from protocols.overlay.tucrl import TucrlOptions


class Tucrl(Configurable):
    """A central controller that learns from every node's queues and transmissions."""

    Options = TucrlOptions
