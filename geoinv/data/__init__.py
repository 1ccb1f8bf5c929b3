"""Surveys, meshes and results: their validation, storage and export."""
