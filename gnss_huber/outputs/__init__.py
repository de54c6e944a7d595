"""Everything that is handed on: files, reports, grid coordinates and camera events."""
