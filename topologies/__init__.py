"""The network and traffic model, file readers and generators."""

from topologies.errors import InputError, OverlaylabError, PluginError
from topologies.readers import read_topology
from topologies.topology import Topology

__all__ = ["InputError", "OverlaylabError", "PluginError", "Topology", "read_topology"]
