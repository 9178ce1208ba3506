"""Users' tables and arrays, read once for channels, patterns and calibrations alike."""
