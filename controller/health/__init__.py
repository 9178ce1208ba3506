"""What is wrong with a bench: in a training's readings, on inspection, by `check` and `calibrate`."""
