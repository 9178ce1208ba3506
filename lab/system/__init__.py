"""Text files, atomic writes and the terminal."""
