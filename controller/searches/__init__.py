"""The methods that choose what to measure. Each is one module or one folder."""
