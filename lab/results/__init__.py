"""Trainings in figures, for people and for programs."""
