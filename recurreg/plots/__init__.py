"""The figures. These modules import matplotlib, so models import them only on first use."""
