"""A receiver for the IQ that GNU Radio's ZMQ sinks send."""
