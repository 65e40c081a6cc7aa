"""Decision rules, and the contract that a plug-in implements."""

from protocols.contract import Node, Offer, Options, Protocol, Service, View

__all__ = ["Node", "Offer", "Options", "Protocol", "Service", "View"]
