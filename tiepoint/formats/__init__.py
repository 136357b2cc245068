"""The bundled feeders, and one reader and writer for each file format."""
