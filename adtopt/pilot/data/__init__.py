"""Pilot files as labs keep them, read into readings and increments."""
