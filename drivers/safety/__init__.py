"""Switching transmitters off however the program ends, and for as long as it is suspended."""
