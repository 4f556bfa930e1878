"""The arithmetic reduction of intensity, in which a repair lowers the failure rate."""
