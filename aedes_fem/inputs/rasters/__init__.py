"""GeoTIFF files, and which of their pixels are data."""
