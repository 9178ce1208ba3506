"""Text files, signals, atomic writes and the terminal."""
