"""The factor in calendar time that all the units of a fleet share."""
