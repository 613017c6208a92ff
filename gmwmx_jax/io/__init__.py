"""Files: a reader for each format, catalogs, writers and downloads."""
