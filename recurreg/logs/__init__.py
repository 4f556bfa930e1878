"""From maintenance logs and warranty charts, as they are kept, to (start, stop] rows."""
