"""Sending beams over a `Link`, and keeping what comes back."""
