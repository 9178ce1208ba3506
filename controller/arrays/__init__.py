"""What an array is and can do: its spec, its geometry, its codewords and its beams."""
