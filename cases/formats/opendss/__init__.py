"""Running an OpenDSS script, and reading its lines and devices as OpenDSS itself does."""

from cases.formats.opendss.circuit import Circuit, read_circuit

__all__ = ["Circuit", "read_circuit"]
