"""What is wrong with a bench: by a training's readings, inspection, `check` or `calibrate`."""
