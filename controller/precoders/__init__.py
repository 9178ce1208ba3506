"""From paths to the beams and baseband matrices that carry streams."""
