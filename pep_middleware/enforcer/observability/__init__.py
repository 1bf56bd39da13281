"""The log line, the span and the metrics of a decision."""
