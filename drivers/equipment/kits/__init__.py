"""Drivers for common kits. Each imports its vendor's library only when it is used."""
