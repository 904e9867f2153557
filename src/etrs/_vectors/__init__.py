"""The only place that creates, copies or sums a long vector: one with an entry per unknown."""
