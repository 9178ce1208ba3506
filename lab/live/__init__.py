"""Tracking as it happens: the loop, and its pictures in a terminal and in a browser."""
