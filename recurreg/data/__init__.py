"""From files and frames to checked rows and unit histories."""
